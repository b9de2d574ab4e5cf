import { invalid, tolerate } from '../../../protocol/errors.js';
import type * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import { withDeadline } from '../../../runtime/deadline.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { userOfLogin } from '../../audit/entries.js';
import { liveSessions, type Profile, SESSION_ID, type Session, type SessionRecord } from '../../sessions/record.js';
import { type Selection, select } from '../../sessions/rules/select.js';
import { scanSessions } from '../../sessions/scan.js';
import type { Call } from '../call.js';
import { parsePlatform } from '../incoming.js';

/** How many pages of the store one call reads at most. It then returns what it has found, with a page token. */
export const MAX_STEPS = 100;
/** How long a call waits for the audit log before it scans the store instead. */
const LOOK_UP_TIMEOUT = 500;

export interface Filter {
  userId: string;
  isEmpty: boolean;
  selection: Selection;
}

export interface Found {
  user: Profile;
  live: Session[];
}

export function parseFilter(given: wire.SessionFilter | undefined): Filter {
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

export function matchesNothing({ sessionId }: Selection): boolean {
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
export async function* walk(filter: Filter, call: Call, start = '', revoking = false) {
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
