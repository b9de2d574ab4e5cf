import type { Command } from 'commander';
import type { AuditEntry, HufuClient } from '../../client/index.js';
import { AUDIT_KINDS } from '../../protocol/audit-kinds.js';
import { USER_ID } from '../../protocol/limits.js';
import { withClient } from './client.js';
import { declare, notBlank } from './declare.js';
import { ACCOUNT_FORMS, lookUpUser, noSuchUser } from './find-user.js';
import type { Columns } from './output.js';
import { type PagingOptions, printList, withPaging } from './paging.js';
import { formatTime, parseTime } from './times.js';

interface ListOptions extends PagingOptions {
  user?: string;
  kind?: string;
  since?: Date;
  until?: Date;
}

const COLUMNS: Columns<AuditEntry> = {
  TIME: (entry) => formatTime(entry.at),
  KIND: (entry) => entry.kind,
  OUTCOME: (entry) => entry.reason || entry.outcome,
  USER: (entry) => entry.userId,
  ACTOR: (entry) => entry.actor,
  ADDRESS: (entry) => entry.ip,
  PLATFORM: (entry) => entry.platform,
  DETAIL: (entry) => entry.detail,
};

export function addAuditCommands(program: Command): void {
  const audit = program.command('audit').description('read the audit log');

  withPaging(
    declare(
      audit,
      'list',
      'list audit entries, newest first; --json also shows the session, user agent and request id',
      'hufu audit list --user 12345 --limit 20',
      'hufu audit list --kind replay --since 7d',
      'hufu audit list --since 2026-03-01 --until 2026-03-02 --all --json',
    ),
  )
    .option('--user <user>', `only entries about this user: ${ACCOUNT_FORMS} (a deleted user needs the id)`, notBlank)
    .option('--kind <kind>', `only entries of this kind: ${AUDIT_KINDS.join(', ')}`, notBlank)
    .option(
      '--since <time>',
      'only entries since this local time (2026-03-01, 2026-03-01T09:30) or this long ago (2h)',
      parseTime,
    )
    .option('--until <time>', 'only entries before this time, written as for --since', parseTime)
    .action(list);
}

function list(options: ListOptions): Promise<void> {
  const { user, kind, since, until } = options;
  return withClient(async (hufu) => {
    const filter = { userId: user && (await idOf(hufu, user)), kind, since, until };
    await printList(options, {
      name: 'entries',
      columns: COLUMNS,
      fetch: (page) => hufu.admin.listAuditEntries({ ...filter, ...page }),
    });
  });
}

/** A deleted user still has entries. But a misspelt name must not look like a user who has none. */
async function idOf(hufu: HufuClient, account: string): Promise<string> {
  const user = await lookUpUser(hufu, account);
  if (user) return user.id;
  const userId = account.trim();
  const known = USER_ID.test(userId) && (await hufu.admin.listAuditEntries({ userId, pageSize: 1 })).entries.length > 0;
  if (!known) throw noSuchUser(account);
  return userId;
}
