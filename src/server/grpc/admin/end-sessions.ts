import pLimit from 'p-limit';
import { invalid } from '../../../protocol/errors.js';
import type * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import { type Change, EVERYONE } from '../../sessions/rules/end.js';
import { asOf, select } from '../../sessions/rules/select.js';
import { endRestored } from '../../sessions/scan.js';
import type { Call } from '../call.js';
import { describeEnded, forceOut, rolesOutOfReach } from '../revocation.js';
import { pageSize, readPageToken, writePageToken } from './paging.js';

import { type Filter, type Found, MAX_STEPS, matchesNothing, parseFilter, walk } from './session-walk.js';

/** How many users one call of EndSessions signs out at once, so that other calls do not queue behind a whole page. */
const ENDING_AT_ONCE = 16;
/** Starts the cursors of the walk that follows the journal entry. */
const LAST_LEG = 'last:';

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

  let steps = 0;
  const isPageFull = () => size !== undefined && (response.endedCount >= size || ++steps >= MAX_STEPS);
  function pause(next: string) {
    call.audit.skip = true;
    // The last page waits for all of them.
    call.revokes = false;
    return { ...response, nextPageToken: writePageToken(`${began} ${next}`) };
  }

  const selection = asOf({ ...filter.selection, unlessRole }, began);
  const isLastLeg = start?.startsWith(LAST_LEG);
  let scope = EVERYONE;
  if (!isLastLeg) {
    const limit = pLimit(ENDING_AT_ONCE);
    for await (const { found, next, owner } of walk(filter, call, start, true)) {
      if (owner) scope = owner;
      await limit.map(found, endFor).finally(limit.clearQueue);
      if (next && isPageFull()) return pause(next);
    }
    // For the sessions that the store has lost and may get back. Whoever signed in during the walk is left alone.
    // An entry for everyone makes the journal's follower read the whole store, and every verify cache start afresh.
    call.requireWaiting();
    await sessions.end(scope, ending, [], selection);
    call.audit.skip = response.endedCount > 0;
  } else call.audit.skip = true;
  if (scope !== EVERYONE || !sessions.restorer) return response;

  const change: Change = { kind: 'ended', userId: EVERYONE, sessionIds: [], cause: 'forced-out', selection };
  for (let cursor = (isLastLeg && start?.slice(LAST_LEG.length)) || ''; ; ) {
    call.requireWaiting();
    cursor = await endRestored(sessions, change, cursor);
    if (!cursor) return response;
    if (isPageFull()) return pause(LAST_LEG + cursor);
  }
}
