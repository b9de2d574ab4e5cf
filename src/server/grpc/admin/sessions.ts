import pLimit from 'p-limit';
import { invalid, tolerate } from '../../../protocol/errors.js';
import type * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import { withDeadline } from '../../../runtime/deadline.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { userOfLogin } from '../../audit/entries.js';
import { liveSessions, type Profile, SESSION_ID, type Session, type SessionRecord } from '../../sessions/record.js';
import { EVERYONE } from '../../sessions/rules/end.js';
import { asOf, type Selection, select } from '../../sessions/rules/select.js';
import { scanSessions } from '../../sessions/scan.js';
import type { Call } from '../call.js';
import { parsePlatform } from '../incoming.js';
import { sessionMessage } from '../messages.js';
import { describeEnded, forceOut, rolesOutOfReach } from '../revocation.js';
import { pageSize, readPageToken, writePageToken } from './paging.js';

/** How many pages of the store one call reads at most. It then returns what it has found, with a page token. */
const MAX_STEPS = 100;
const MAX_PLATFORMS = 1000;
/** How many users one call of EndSessions signs out at once, so that other calls do not queue behind a whole page. */
const ENDING_AT_ONCE = 16;
/** How long a call waits for the audit log before it scans the store instead. */
const LOOK_UP_TIMEOUT = 500;

interface Filter {
  userId: string;
  isEmpty: boolean;
  selection: Selection;
}

interface Found {
  user: Profile;
  live: Session[];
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
    selection: { platform: platform || undefined, sessionId: sessionId || undefined },
  };
}

function matchesNothing({ sessionId }: Selection): boolean {
  return sessionId !== undefined && !SESSION_ID.test(sessionId);
}

/** The only user whose sessions can match, or '' if that is not known. The store is by user, so it cannot tell. */
async function ownerOf({ userId, selection }: Filter, call: Call): Promise<string> {
  const { database, audit } = call.core;
  const { sessionId } = selection;
  if (userId || !sessionId || matchesNothing(selection) || !database.isReachable()) return userId;
  const lookUp = audit.flush().then(() => userOfLogin(database.db, sessionId));
  return (await withDeadline(lookUp, LOOK_UP_TIMEOUT, 'Postgres').catch(tolerate('UNAVAILABLE'))) ?? '';
}

/**
 * Yields the matching sessions by user, a page of the store at a time, with the cursors before and after it.
 * `owner` is set once it is known that no other user's sessions can match.
 */
async function* walk(filter: Filter, call: Call, start = '', revoking = false) {
  const { sessions, clock } = call.core;
  const { sessionId } = filter.selection;
  if (matchesNothing(filter.selection)) return;
  let owner = await ownerOf(filter, call);
  async function readOwner() {
    const { user, live } = await (revoking ? sessions.revocable(owner) : sessions.list(owner));
    return { records: user ? [{ user, sessions: live, traces: [] }] : [], cursor: '' };
  }
  const knowsSession = (record: SessionRecord) =>
    [...record.sessions, ...record.traces].some(({ id }) => id === sessionId);
  let from = start;
  do {
    call.requireWaiting();
    const { records, cursor } = await (owner ? readOwner() : scanSessions(sessions, from, revoking));
    if (sessionId) owner ||= records.find(knowsSession)?.user.id ?? '';
    const found: Found[] = records
      .map((record) => ({
        user: record.user,
        live: select(liveSessions(record, clock()), record.user, filter.selection),
      }))
      .filter(({ live }) => live.length > 0);
    const next = owner ? '' : cursor;
    yield { found, from, next, owner };
    from = next;
  } while (from);
}

export async function listSessions(request: wire.ListSessionsRequest, call: Call): Promise<wire.ListSessionsResponse> {
  const size = pageSize(request);
  const [skipped = '0', start] = readPageToken(request, /^(\d{1,7}) ([\w:-]{0,70})$/);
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
  const filter = parseFilter(request.filter);
  if (request.all && !filter.isEmpty) throw invalid('all', 'malformed', 'excludes a filter');
  if (!request.all && filter.isEmpty)
    throw invalid('filter', 'required', 'needs a user_id, a platform or a session_id');
  if (!filter.userId) return endAcrossUsers(filter, request, call);
  if (request.pageToken) throw invalid('page_token', 'malformed', 'excludes a user_id');
  const ended = await forceOut(call, filter.userId, filter.selection);
  return { endedCount: ended?.length ?? 0, skippedCount: 0, nextPageToken: '' };
}

async function endAcrossUsers(filter: Filter, request: wire.EndSessionsRequest, call: Call) {
  const { sessions, audit, clock } = call.core;
  const size = request.pageSize ? pageSize(request) : undefined;
  const [earlier, start] = readPageToken(request, /^(\d{1,15}) ([\w:-]{1,70})$/);
  const began = Math.min(Number(earlier ?? Number.POSITIVE_INFINITY), Math.floor(clock()));
  const unlessRole = rolesOutOfReach(call);
  const ending = { cause: 'force_logout', actor: call.origin.actor ?? '' } as const;
  const response = { endedCount: 0, skippedCount: 0, nextPageToken: '' };
  if (matchesNothing(filter.selection)) return response;

  async function endFor({ user, live }: Found): Promise<void> {
    if (select(live, user, { unlessRole }).length === 0) {
      response.skippedCount += live.length;
      return;
    }
    call.requireWaiting();
    await sessions.end(user.id, ending, live);
    response.endedCount += live.length;
    audit.add({ ...call.origin, at: clock(), kind: 'force_logout', userId: user.id, detail: describeEnded(live) });
  }

  const limit = pLimit(ENDING_AT_ONCE);
  let steps = 0;
  let scope = EVERYONE;
  for await (const { found, next, owner } of walk(filter, call, start, true)) {
    if (owner) scope = owner;
    await limit.map(found, endFor).finally(limit.clearQueue);
    if (next && size && (response.endedCount >= size || ++steps === MAX_STEPS)) {
      call.audit.skip = true;
      // The last page waits for all of them.
      call.revokes = false;
      return { ...response, nextPageToken: writePageToken(`${began} ${next}`) };
    }
  }
  // For the sessions that the store has lost and may get back. Whoever signed in during the walk is left alone.
  // An entry for everyone makes the journal's follower read the whole store, and every verify cache start afresh.
  call.requireWaiting();
  await sessions.end(scope, ending, [], asOf({ ...filter.selection, unlessRole }, began));
  call.audit.skip = response.endedCount > 0;
  return response;
}
