import type { Command } from 'commander';
import type { HufuClient, Session } from '../../client/index.js';
import { UsageError } from '../../protocol/errors.js';
import { Policy } from '../../protocol/gen/hufu/auth/v1/types.js';
import { HOUR } from '../../runtime/clock.js';
import { withClient } from './client.js';
import { declare, notBlank } from './declare.js';
import { ACCOUNT_FORMS, findUser } from './find-user.js';
import { type Columns, counted, type OutputOptions, printTable, report, toJson } from './output.js';
import { type PagingOptions, printList, withPaging } from './paging.js';
import { formatTime } from './times.js';

interface FilterOptions extends OutputOptions {
  user?: string;
  platform?: string;
  id?: string;
}

/** Without a user, the server walks the whole store. */
const PATIENTLY = { timeout: HOUR };

/** The policy goes by its name, and no session is the command's own. */
function shown({ policy, current: _, ...session }: Session) {
  return { ...session, policy: Policy[policy] };
}

const COLUMNS: Columns<ReturnType<typeof shown>> = {
  ID: (session) => session.id,
  USER: (session) => session.userId,
  POLICY: (session) => session.policy,
  PLATFORM: (session) => session.platform,
  ADDRESS: (session) => session.ip,
  REFRESHED: (session) => formatTime(session.refreshedAt),
  EXPIRES: (session) => formatTime(session.expiresAt),
  'USER AGENT': (session) => session.userAgent,
};

export function addSessionCommands(program: Command): void {
  const sessions = program
    .command('sessions')
    .description('list, count and end live sessions')
    .addHelpText('after', '\nWithout --user, these walk the whole session store.');

  const withFilter = (command: Command) =>
    command
      .option('--user <user>', `only this user's: ${ACCOUNT_FORMS}`, notBlank)
      .option('--platform <name>', 'only those on this platform', notBlank)
      .option('--id <id>', 'only this session', notBlank);

  withPaging(withFilter(declare(sessions, 'list', 'list live sessions', 'hufu sessions list --user li'))).action(list);
  withFilter(declare(sessions, 'count', 'count live sessions by platform', 'hufu sessions count')).action(count);
  withFilter(
    declare(
      sessions,
      'end',
      'end the sessions that match every filter given',
      'hufu sessions end --user li',
      'hufu sessions end --user li --id Zk3vQ0aXr1Lm9TwE',
      'hufu sessions end --platform Android',
    ),
  ).action(end);
}

async function filterOf(hufu: HufuClient, { user, platform, id }: FilterOptions) {
  return { userId: user && (await findUser(hufu, user)).id, platform, sessionId: id };
}

function list(options: FilterOptions & PagingOptions): Promise<void> {
  return withClient(async (hufu) => {
    const filter = await filterOf(hufu, options);
    await printList(options, {
      name: 'sessions',
      columns: COLUMNS,
      async fetch(page) {
        const { sessions, nextPageToken } = await hufu.admin.listSessions({ filter, ...page }, PATIENTLY);
        return { sessions: sessions.map(shown), nextPageToken };
      },
    });
  });
}

async function count(options: FilterOptions): Promise<void> {
  const counts = await withClient(async (hufu) =>
    hufu.admin.countSessions({ filter: await filterOf(hufu, options) }, PATIENTLY),
  );
  if (options.json) return console.log(toJson(counts));
  const rows = [...counts.platforms, { platform: '(total)', count: counts.total }];
  await printTable({ PLATFORM: (row) => row.platform || '(others)', SESSIONS: (row) => row.count }, rows);
}

async function end(options: FilterOptions): Promise<void> {
  if (!options.user && !options.platform && !options.id) throw new UsageError('give --user, --platform or --id');
  const { endedCount } = await withClient(async (hufu) =>
    hufu.admin.endSessions({ filter: await filterOf(hufu, options) }, PATIENTLY),
  );
  report(options, { endedCount }, `Ended ${counted(endedCount, 'session')}.`);
}
