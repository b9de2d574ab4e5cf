import { sql } from 'kysely';
import { HufuError, invalid } from '../../../protocol/errors.js';
import type {
  ImportProblem,
  ImportUsersRequest,
  ImportUsersResponse,
} from '../../../protocol/gen/hufu/auth/v1/admin.js';
import type { Clock } from '../../../runtime/clock.js';
import { insertAuditEntries } from '../../audit/entries.js';
import { isBareDigest } from '../../credentials/hashes/index.js';
import type { Passwords } from '../../credentials/passwords.js';
import { type Database, inTransaction } from '../../database/database.js';
import type { Sql } from '../../database/schema.js';
import { holds, requireCovers } from '../authority.js';
import { lockNames, type Naming } from '../names.js';
import type { RoleCatalog } from '../role-catalog.js';
import { MAX_ROLES } from '../roles.js';
import type { Actor } from '../user-changes.js';
import { insertUsers, secureRoles, withIds } from './insert.js';
import { type Entry, planImport } from './plan.js';
import { type Fault, parseRecord } from './record.js';

interface Parts {
  database: Database;
  roles: RoleCatalog;
  passwords: Passwords;
  clock: Clock;
  naming: Naming;
}

/** One call's worth of an import: all of it commits, together with its audit entry, or none. */
export class ImportBatch {
  readonly #entries: Entry[] = [];
  readonly #malformed: ImportProblem[] = [];

  constructor(
    private readonly parts: Parts,
    private readonly actor: Actor,
    private readonly request: ImportUsersRequest,
  ) {
    for (const [index, given] of request.users.entries()) {
      const faults: Fault[] = [];
      const record = parseRecord(given, faults);
      if (faults.length === 0) this.#entries.push({ ...record, index });
      this.#malformed.push(...faults.map((fault) => ({ index, ...fault })));
    }
  }

  /** How many of the passwords have to be wrapped. */
  get digestCount(): number {
    return this.#entries.filter(hasDigest).length;
  }

  async check(): Promise<ImportUsersResponse> {
    return (await this.#transact((transaction) => this.#judge(transaction))).answer;
  }

  async commit(isWanted: () => boolean): Promise<ImportUsersResponse> {
    const { roles, passwords, clock } = this.parts;
    // Wrapping is slow, so it is done outside the lock, and only for users who are not there yet.
    if (this.#entries.some(hasDigest)) {
      const { answer, fresh } = await this.#transact((transaction) => this.#judge(transaction));
      if (answer.problems.length > 0) return answer;
      const wrap = async (entry: Entry) => {
        entry.passwordHash = await passwords.wrap(entry.passwordHash, this.request.sha256Suffix, isWanted);
      };
      await Promise.all(fresh.filter(hasDigest).map(wrap));
    }

    const committed = await this.#transact(async (transaction) => {
      await lockNames(transaction);
      const { answer, fresh, granted, known } = await this.#judge(transaction);
      if (answer.problems.length > 0 || fresh.length === 0) return answer;
      if (fresh.some(hasDigest)) throw new HufuError('UNAVAILABLE', 'a user changed during the import');

      const made = { ...this.actor.origin, at: clock() };
      await secureRoles(transaction, granted, known);
      const users = await withIds(transaction, fresh, this.request.minNewId, this.parts.naming.newIds);
      await insertUsers(transaction, users, new Date(made.at));
      const span = `${users.length} from id ${users[0]?.id} to ${users.at(-1)?.id}`;
      await insertAuditEntries(transaction, [
        ...answer.createdRoles.map((key) => ({ ...made, kind: 'role_create' as const, detail: key })),
        { ...made, kind: 'user_import', detail: [span, ...granted.map((key) => `+${key}`)].join(' ') },
      ]);
      this.actor.requester?.requireWaiting();
      return answer;
    });
    if (committed.createdRoles.length > 0) await roles.refresh();
    return committed;
  }

  async #judge(transaction: Sql) {
    const { phoneRegion } = this.parts.naming;
    const { fresh, skipped, problems } = await planImport(transaction, this.#entries, phoneRegion);
    const known = await this.parts.roles.refresh(transaction);
    const granted = [...new Set(fresh.flatMap(({ roles }) => roles))];
    const createdRoles = granted.filter((key) => !known.has(key));

    const { authority } = this.actor;
    requireCovers(authority, known.authorityOf(granted), 'the role');
    if (createdRoles.length > 0 && !holds(authority, 'roles:write')) {
      throw new HufuError('PERMISSION_DENIED', `creating the role ${createdRoles[0]} needs roles:write`);
    }
    if (known.all.length + createdRoles.length > MAX_ROLES) {
      throw invalid('roles', 'too_long', `would exceed ${MAX_ROLES} roles`);
    }
    const answer: ImportUsersResponse = {
      importedCount: fresh.length,
      skippedCount: skipped,
      createdRoles,
      phoneRegion,
      problems: [...this.#malformed, ...problems].sort((a, b) => a.index - b.index),
    };
    return { answer, fresh, granted, known };
  }

  #transact<T>(work: (transaction: Sql) => Promise<T>): Promise<T> {
    return inTransaction(this.parts.database.bulk, async (transaction) => {
      // An import outgrows the planner's statistics. Left to guess, it would scan the whole table for every batch,
      // or compile and parallelise what are only a few thousand probes of an index.
      await sql`
        select set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
          set_config('max_parallel_workers_per_gather', '0', true)`.execute(transaction);
      return work(transaction);
    });
  }
}

function hasDigest({ passwordHash }: Entry): boolean {
  return isBareDigest(passwordHash);
}
