import pLimit from 'p-limit';
import { HufuError, invalid } from '../../../protocol/errors.js';
import type * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { liveSessions, type Profile, type Session, samePlatform } from '../../sessions/record.js';
import { describeEnded, forceOut, mayForceOut } from '../auth/logout.js';
import { type Call, parsePlatform } from '../call.js';
import { sessionMessage } from '../messages.js';
import { pageSize, readPageToken, writePageToken } from './paging.js';

/** How many pages of the store one call of ListSessions walks before it answers with what it has. */
const MAX_STEPS = 100;
const MAX_PLATFORMS = 1000;
/** How many users one call of EndSessions signs out at once, so that other calls do not queue behind a whole page. */
const ENDING_AT_ONCE = 16;

interface Filter {
  userId: string;
  isEmpty: boolean;
  matches(session: Session): boolean;
}

function parseFilter(given: wire.SessionFilter | undefined): Filter {
  const userId = given?.userId ? parseUserId('user_id', given.userId) : '';
  const platform = parsePlatform(given?.platform ?? '');
  const sessionId = given?.sessionId.trim();
  // Taken as unset, a blank would widen the filter to sessions that the caller never meant.
  if (given?.platform && !platform) throw invalid('platform', 'malformed', 'is blank');
  if (given?.sessionId && !sessionId) throw invalid('session_id', 'malformed', 'is blank');
  return {
    userId,
    isEmpty: !userId && !platform && !sessionId,
    matches: (session) =>
      (!platform || samePlatform(session.platform, platform)) && (!sessionId || session.id === sessionId),
  };
}

/** Yields the matching sessions by user, a page of the store at a time, with the cursors before and after it. */
async function* walk(filter: Filter, call: Call, start = '') {
  const { sessions, clock } = call.core;
  const readUser = async () => ({
    records: [(await sessions.store.read(filter.userId))?.record ?? []].flat(),
    cursor: '',
  });
  let from = start;
  do {
    if (call.cancelled) throw new HufuError('UNAVAILABLE', 'the caller stopped waiting');
    const { records, cursor } = await (filter.userId ? readUser() : sessions.store.scan(from));
    const found: { user: Profile; live: Session[] }[] = records
      .map((record) => ({ user: record.user, live: liveSessions(record, clock()).filter(filter.matches) }))
      .filter(({ live }) => live.length > 0);
    yield { found, from, next: cursor };
    from = cursor;
  } while (from);
}

export async function listSessions(request: wire.ListSessionsRequest, call: Call): Promise<wire.ListSessionsResponse> {
  const size = pageSize(request);
  const [skipped = '0', start] = readPageToken(request, /^(\d{1,7}) ([\w:-]{0,64})$/);
  const sessions: wire.ListSessionsResponse['sessions'] = [];
  let skip = Number(skipped);
  let steps = 0;
  for await (const { found, from, next } of walk(parseFilter(request.filter), call, start)) {
    const all = found.flatMap(({ user, live }) => live.map((session) => sessionMessage(user.id, session)));
    const end = skip + size - sessions.length;
    sessions.push(...all.slice(skip, end));
    if (end < all.length) return { sessions, nextPageToken: writePageToken(`${end} ${from}`) };
    if (next && (sessions.length === size || ++steps === MAX_STEPS))
      return { sessions, nextPageToken: writePageToken(`0 ${next}`) };
    skip = 0;
  }
  return { sessions, nextPageToken: '' };
}

export async function countSessions(
  request: wire.CountSessionsRequest,
  call: Call,
): Promise<wire.CountSessionsResponse> {
  const counts = new Map<string, wire.PlatformCount>();
  let total = 0;
  for await (const { found } of walk(parseFilter(request.filter), call)) {
    for (const session of found.flatMap(({ live }) => live)) {
      const platform =
        counts.size < MAX_PLATFORMS || counts.has(session.platform.toLowerCase()) ? session.platform : '';
      const entry = counts.get(platform.toLowerCase()) ?? { platform, count: 0 };
      counts.set(platform.toLowerCase(), { ...entry, count: entry.count + 1 });
      total++;
    }
  }
  return { platforms: [...counts.values()].sort((a, b) => b.count - a.count), total };
}

export async function endSessions(request: wire.EndSessionsRequest, call: Call): Promise<wire.EndSessionsResponse> {
  const { sessions, audit, clock } = call.core;
  const filter = parseFilter(request.filter);
  if (filter.isEmpty) throw invalid('filter', 'required', 'needs a user_id, a platform or a session_id');
  if (filter.userId)
    return { endedCount: (await forceOut(call, filter.userId, filter.matches)).length, skippedCount: 0 };

  const response = { endedCount: 0, skippedCount: 0 };
  async function endFor(userId: string): Promise<void> {
    const ended = await sessions.end(userId, 'forced-out', (live, user) => {
      if (mayForceOut(call, user)) return live.filter(filter.matches);
      response.skippedCount += live.filter(filter.matches).length;
      return [];
    });
    response.endedCount += ended.length;
    if (ended.length > 0)
      audit.add({ ...call.origin, at: clock(), kind: 'force_logout', userId, detail: describeEnded(ended) });
  }
  const limit = pLimit(ENDING_AT_ONCE);
  try {
    for await (const { found } of walk(filter, call)) await limit.map(found, ({ user }) => endFor(user.id));
  } finally {
    limit.clearQueue();
  }
  call.audit.skip = response.endedCount > 0;
  return response;
}
