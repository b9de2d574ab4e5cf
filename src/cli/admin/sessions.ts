import { type Command, Option } from 'commander';
import type { HufuClient } from '../../client/index.js';
import { hasReason, UsageError } from '../../protocol/errors.js';
import { HOUR } from '../../runtime/clock.js';
import { withClient } from './client.js';
import { declare, notBlank } from './declare.js';
import { ACCOUNT_FORMS, findUser } from './find-user.js';
import { type Columns, counted, type OutputOptions, printable, printTable, report, toJson } from './output.js';
import { type PagingOptions, pages, printList, withPaging } from './paging.js';
import { addHistoryCommand, shown } from './session-history.js';
import { formatTime } from './times.js';

interface FilterOptions extends OutputOptions {
  user?: string;
  platform?: string;
  id?: string;
}

interface EndOptions extends FilterOptions {
  all?: true;
  yes?: true;
}

const ENDED_AT_A_TIME = 1000;
/** What cannot be mistaken for a name: a number too short for a phone, or a UUID. */
const PLAIN_ID = /^(\d{1,10}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/i;

/** Without a user, the server walks the whole store. */
const PATIENTLY = { timeout: HOUR };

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
    .description('list, count and revoke live sessions, and look up how others ended')
    .addHelpText('after', '\nWithout --user or --id, list, count and end scan the whole session store.');

  const withFilter = (command: Command) =>
    command
      .option('--user <user>', `only the sessions of this user: ${ACCOUNT_FORMS}`, notBlank)
      .option('--platform <name>', 'only the sessions on this platform', notBlank)
      .option('--id <id>', 'only this session', notBlank);

  withPaging(withFilter(declare(sessions, 'list', 'list live sessions', 'hufu sessions list --user li'))).action(list);
  withFilter(declare(sessions, 'count', 'count live sessions by platform', 'hufu sessions count')).action(count);
  withFilter(
    declare(
      sessions,
      'end',
      'revoke the sessions that match all the given filters',
      'hufu sessions end --user li',
      'hufu sessions end --user li --id Zk3vQ0aXr1Lm9TwE',
      'hufu sessions end --platform Android',
      'hufu sessions end --all --yes',
    ),
  )
    .addOption(
      new Option('--all', 'revoke the sessions of all users, for example after a security breach').conflicts([
        'user',
        'platform',
        'id',
      ]),
    )
    .option('--yes', 'confirm --all')
    .action(end);
  addHistoryCommand(sessions);
}

async function filterOf(hufu: HufuClient, { user, platform, id }: FilterOptions) {
  return { userId: user && (await userIdOf(hufu, user)), platform, sessionId: id };
}

/** Sessions can be listed and ended while Postgres is down, although no name can be looked up then. */
async function userIdOf(hufu: HufuClient, account: string): Promise<string> {
  try {
    return (await findUser(hufu, account)).id;
  } catch (error) {
    if (!hasReason(error, 'UNAVAILABLE') || !error.message.startsWith('Postgres')) throw error;
    const userId = account.trim();
    if (PLAIN_ID.test(userId)) return userId;
    const live = await hufu.admin.countSessions({ filter: { userId } }).catch(() => undefined);
    if (live?.total) return userId;
    throw new UsageError(`Postgres is unavailable, so ${printable(account)} cannot be looked up; give the user's id`);
  }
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

async function end(options: EndOptions): Promise<void> {
  const { all, yes, user, platform, id } = options;
  if (!all && !user && !platform && !id) throw new UsageError('give --user, --platform, --id or --all');
  if (all && !yes) throw new UsageError('--all signs every user out; add --yes to confirm');
  let endedCount = 0;
  await withClient(async (hufu) => {
    const request = { filter: await filterOf(hufu, options), all, pageSize: ENDED_AT_A_TIME };
    for await (const page of pages((pageToken) => hufu.admin.endSessions({ ...request, pageToken }, PATIENTLY))) {
      endedCount += page.endedCount;
      if (page.nextPageToken) console.error(`Ended ${counted(endedCount, 'session')} so far.`);
    }
  });
  report(options, { endedCount }, `Ended ${counted(endedCount, 'session')}.`);
}
