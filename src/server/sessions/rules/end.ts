import { type EndCause, liveSessions, type Profile, type SessionRecord, sessionExpiry } from '../record.js';
import { type Selection, select } from './select.js';

export const MAX_TRACES = 20;

/** In place of a user's id. */
export const EVERYONE = '';

/** Why a session ended, as its history says. These names are stored, and a later release may add to them. */
export type Cause =
  | 'logout'
  | 'replaced'
  | 'token_reused'
  | 'force_logout'
  | 'password_changed'
  | 'second_factor_changed'
  | 'suspended'
  | 'disabled'
  | 'lost';

/** What a change tells the history. No session record depends on it, and release 0.2.0 neither writes nor reads it. */
export interface Ending {
  cause: Cause;
  /** As in the audit log. */
  actor: string;
  /** Without it, the time of the journal entry counts. */
  at?: number;
  /** The id of the session that took their place, or the reason of a suspension. */
  detail?: string;
  /** For a change that signs the user out. */
  signOut?: SignOut;
}

export type SignOut = Pick<Profile, 'signedOutAt' | 'sparedSession'>;

/** A fact that must outlive a failover. Applying one twice, late or out of order does no harm. */
export type Change = (
  | { kind: 'ended'; userId: string; sessionIds: string[]; cause: EndCause; selection?: Selection }
  | { kind: 'profile'; userId: string; user: Profile }
) & {
  ending?: Ending;
  /** With a change of roles. A selection spares a user by the roles that they had at its time. */
  formerRoles?: string[];
};

/** Changes nothing, but makes callers drop what they have kept of the user. Release 0.1.0 can read it. */
export function noticeOf(userId: string): Change {
  return { kind: 'ended', userId, sessionIds: [], cause: 'ended' };
}

// Each function returns the same record if it changes nothing.

export function applyChange(record: SessionRecord, change: Change, now: number): SessionRecord {
  if (change.kind === 'profile') return adoptProfile(record, change.user, now);
  const selected = change.selection ? select(record.sessions, record.user, change.selection) : [];
  return endSessions(record, [...change.sessionIds, ...selected.map(({ id }) => id)], change.cause, now);
}

export function endSessions(record: SessionRecord, ids: string[], cause: EndCause, now: number): SessionRecord {
  const ended = record.sessions.filter(({ id }) => ids.includes(id));
  if (ended.length === 0) return record;
  const traces = ended.map((session) => ({
    id: session.id,
    cause,
    uuidDigest: session.uuidDigest,
    endedAt: now,
    expiresAt: sessionExpiry(session),
  }));
  return {
    user: record.user,
    sessions: record.sessions.filter((session) => !ended.includes(session)),
    traces: [...record.traces, ...traces].slice(-Math.max(MAX_TRACES, ended.length)),
  };
}

/** Takes a newer profile, or the same with its attributes. If the user was signed out in between, the sessions end. */
export function adoptProfile(record: SessionRecord, user: Profile, now: number): SessionRecord {
  const completes = user.revision === record.user.revision && user.attributes && !record.user.attributes;
  if (completes) return { ...record, user: { ...record.user, attributes: user.attributes } };
  if (user.revision <= record.user.revision) return record;
  const adopted = { ...record, user };
  if (user.signedOutAt <= record.user.signedOutAt) return adopted;
  const others = record.sessions.map(({ id }) => id).filter((id) => id !== user.sparedSession);
  return endSessions(adopted, others, toldOf(user), now);
}

/** What the clients are told whose user was signed out. */
export const toldOf = ({ sparedSession }: SignOut): EndCause => (sparedSession ? 'ended' : 'forced-out');

/** Drops what has expired. Always a new record. */
export function prune(record: SessionRecord, now: number): SessionRecord {
  return {
    user: record.user,
    sessions: liveSessions(record, now),
    traces: record.traces.filter(({ expiresAt }) => now < expiresAt),
  };
}
