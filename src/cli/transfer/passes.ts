import { UsageError } from '../../protocol/errors.js';
import type { ImportUsersRequest, ImportUsersResponse, UserRecord } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { NameIndex } from '../../server/accounts/import/name-index.js';
import type { Fault } from '../../server/accounts/import/record.js';
import { idNumber } from '../../server/accounts/names.js';
import { DEFAULT_REGION, isPhoneRegion } from '../../server/accounts/phones.js';
import { MAX_ROLES } from '../../server/accounts/roles.js';
import { isBareSha256 } from '../../server/credentials/hashes/index.js';
import { inBatches, type Numbered } from './batches.js';
import { withProgress } from './progress.js';
import { Tally } from './report.js';
import { isLocalTime } from './times.js';
import type { UserFile } from './user-file.js';
import { toRecord } from './values.js';

// An import reads its file twice: to check all of it, and then to send it. Only the names stay in memory.

export type Send = (request: Partial<ImportUsersRequest>) => Promise<ImportUsersResponse>;

export interface Checked {
  tally: Tally;
  rows: number;
  /** How many passwords are bare SHA-256. */
  digests: number;
  /** Whether a time came without a zone. */
  localTimes: boolean;
  highestId: number;
}

/** Judges each row alone, against the rows before it, and against the server's users. */
export async function checkFile(file: UserFile, send: Send): Promise<Checked> {
  const checked = { tally: new Tally(), rows: 0, digests: 0, localTimes: false, highestId: 0 };
  const { tally } = checked;
  const { phoneRegion } = await send({ dryRun: true });
  const lineByName = new NameIndex<number>(phoneRegion && isPhoneRegion(phoneRegion) ? phoneRegion : DEFAULT_REGION);
  const isThere = async (record: UserRecord) => (await send({ users: [record], dryRun: true })).skippedCount > 0;

  async function* goodRows(): AsyncGenerator<Numbered> {
    for await (const row of file.rows()) {
      const { line } = row;
      checked.rows++;
      if (row.fault) {
        tally.addProblem(line, '', row.fault);
        continue;
      }
      const faults: Fault[] = [];
      const record = toRecord(row, faults, file.dateOrder);
      for (const { field, theirs, owner, respelled } of lineByName.clashes(record)) {
        if (respelled && (await isThere(record))) continue;
        faults.push({ field, message: `is also the ${theirs} on line ${owner}` });
      }
      lineByName.add(record, line);
      checked.highestId = Math.max(checked.highestId, idNumber(record.id));
      if (isBareSha256(record.passwordHash)) checked.digests++;
      if (record.createdAt) checked.localTimes ||= isLocalTime(row.cells.created_at ?? '');
      for (const { field, message } of faults) tally.addProblem(line, field, message);
      if (faults.length === 0) yield { line, record };
    }
  }

  await withProgress('Checking ', file.source.size, async (advanceTo) => {
    for await (const batch of inBatches(goodRows(), false)) {
      await sendBatch(batch, tally, (users) => send({ users, dryRun: true }));
      if (tally.createdRoles.size >= MAX_ROLES) throw new UsageError(`the file would exceed ${MAX_ROLES} roles`);
      advanceTo(file.source.position);
    }
  });
  return checked;
}

/** Stops at the first batch with a problem, which only a change on the server since the check can cause. */
export async function sendFile(file: UserFile, checked: Checked, send: Send, tally: Tally): Promise<void> {
  async function* allRows(): AsyncGenerator<Numbered> {
    for await (const row of file.rows()) yield { line: row.line, record: toRecord(row, [], file.dateOrder) };
  }

  await withProgress('Importing', checked.rows, async (advanceTo) => {
    for await (const batch of inBatches(allRows(), true)) {
      await sendBatch(batch, tally, (users) => send({ users, minNewId: checked.highestId + 1 }));
      if (tally.problemCount > 0) return;
      advanceTo(tally.imported + tally.skipped);
    }
  });
}

async function sendBatch(
  batch: Numbered[],
  tally: Tally,
  send: (users: ImportUsersRequest['users']) => Promise<ImportUsersResponse>,
): Promise<void> {
  const lines = batch.map(({ line }) => line);
  tally.addAnswer(await send(batch.map(({ record }) => record)), lines);
}
