import { SECOND } from '../../../runtime/clock.js';
import { type Session, type SessionRecord, sessionExpiry, type Trace } from '../record.js';
import { adoptProfile, prune } from './end.js';
import { knows } from './find.js';
import { endOf, type Revocations } from './history.js';

/** A session as its row in the history has it. */
export interface Saved extends Session {
  /** That of the user, when the session was last known to be live. */
  signedOutAt: number;
}

/** The id of a trace that keeps a record of nothing but placeholders from expiring at once. */
const RESTORING = 'restoring';
const RESTORE_TIME = 10 * SECOND;

/** The saved sessions that could be live, and that the record has lost. */
export function missingFrom(record: SessionRecord | undefined, saved: Saved[], now: number): Saved[] {
  return saved.filter((one) => now < sessionExpiry(one) && !knows(record, { kind: 'access', sessionId: one.id }, now));
}

/** Guarantee 1: a session comes back only if neither the journal, nor its user, nor the record has revoked it. */
export function restorable(record: SessionRecord | undefined, missing: Saved[], known: Revocations): Session[] {
  const user = record && record.user.revision > known.user.revision ? record.user : known.user;
  if (user.state !== 'enabled') return [];
  return missing.filter((one) => !endOf(one, { ...known, user })).map(({ signedOutAt: _, ...session }) => session);
}

/**
 * The next record on the way to having these sessions back. It takes two steps, because a revocation that finds
 * nothing writes nothing, and so could fall between the reading of the journal and the swap.
 *
 * The first step adds a placeholder for each session. That is a session which has expired, so no release accepts it,
 * but every revocation removes it. The second step needs the record to be unchanged since before the journal was read
 * again. So a revocation is either in what was read, or makes that swap fail, or finds the session.
 */
export function restore(
  stored: SessionRecord | undefined,
  sessions: Session[],
  { user }: Revocations,
  now: number,
): { record: SessionRecord; isDone: boolean } {
  const isDone = sessions.every(({ id }) => stored?.sessions.some((placeholder) => placeholder.id === id));
  const record = prune(stored ? adoptProfile(stored, user, now) : { user, sessions: [], traces: [] }, now);
  const traces = record.traces.filter(({ id }) => id !== RESTORING);
  if (isDone) {
    const inOrder = [...record.sessions, ...sessions].sort((a, b) => a.createdAt - b.createdAt);
    return { record: { user: record.user, sessions: inOrder, traces }, isDone };
  }
  const mark: Trace = { id: RESTORING, cause: 'ended', uuidDigest: '', endedAt: 0, expiresAt: now + RESTORE_TIME };
  return {
    record: { ...record, sessions: [...record.sessions, ...sessions.map(placeholderOf)], traces: [mark, ...traces] },
    isDone,
  };
}

/** No token is ahead of its generation, so none can give it new dates. */
function placeholderOf(session: Session): Session {
  return { ...session, accessExpiresAt: 0, refreshExpiresAt: 0, generation: Number.MAX_SAFE_INTEGER };
}

/** The record as the rules must see it to refuse a token whose session is not coming back. It is never stored. */
export function refusing(
  stored: SessionRecord | undefined,
  userId: string,
  trace: Trace | undefined,
  now: number,
): SessionRecord {
  const names = { username: '', email: '', phone: '', nickname: '' };
  const { user, sessions, traces } = stored
    ? prune(stored, now)
    : ({
        user: { id: userId, revision: -1, signedOutAt: 0, sparedSession: '', state: 'enabled', ...names, roles: [] },
        sessions: [],
        traces: [],
      } satisfies SessionRecord);
  return { user, sessions, traces: trace ? [...traces, trace] : traces };
}
