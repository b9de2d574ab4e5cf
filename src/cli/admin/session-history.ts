import type { Command } from 'commander';
import type { Session, SessionHistoryEntry } from '../../client/index.js';
import { EndCause } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { Policy } from '../../protocol/gen/hufu/auth/v1/types.js';
import { withClient } from './client.js';
import { declare, notBlank } from './declare.js';
import { ACCOUNT_FORMS, findUser } from './find-user.js';
import type { Columns } from './output.js';
import { type PagingOptions, printList, withPaging } from './paging.js';
import { formatTime } from './times.js';

interface HistoryOptions extends PagingOptions {
  user: string;
  id?: string;
}

/** Shows the policy by its name. `current` is left out, since the command has no session of its own. */
export function shown({ policy, current: _, ...session }: Session) {
  return { ...session, policy: Policy[policy] };
}

function shownEntry({ session, end }: SessionHistoryEntry) {
  return { ...shown(session as Session), end: end && { ...end, cause: EndCause[end.cause] ?? String(end.cause) } };
}

const COLUMNS: Columns<ReturnType<typeof shownEntry>> = {
  ID: (session) => session.id,
  PLATFORM: (session) => session.platform,
  ADDRESS: (session) => session.ip,
  'SIGNED IN': (session) => formatTime(session.createdAt),
  ENDED: ({ end }) => (end ? formatTime(end.at) : 'live'),
  CAUSE: ({ end }) => end?.cause ?? '',
  ACTOR: ({ end }) => end?.actor ?? '',
  DETAIL: ({ end }) => (end?.replacedBy ? `by ${end.replacedBy}` : (end?.reason ?? '')),
};

export function addHistoryCommand(sessions: Command): void {
  withPaging(
    declare(
      sessions,
      'history',
      "list a user's sessions, newest first, with when, why and by whom each ended; --json also shows the user agent",
      'hufu sessions history --user li',
      'hufu sessions history --user li --id Zk3vQ0aXr1Lm9TwE --json',
    ),
  )
    .requiredOption('--user <user>', `whose sessions: ${ACCOUNT_FORMS}`, notBlank)
    .option('--id <id>', 'only this session', notBlank)
    .action(history);
}

function history(options: HistoryOptions): Promise<void> {
  return withClient(async (hufu) => {
    const filter = { userId: (await findUser(hufu, options.user)).id, sessionId: options.id };
    await printList(options, {
      name: 'sessions',
      columns: COLUMNS,
      async fetch(page) {
        const { entries, nextPageToken } = await hufu.admin.listSessionHistory({ ...filter, ...page });
        return { sessions: entries.map(shownEntry), nextPageToken };
      },
    });
  });
}
