import type { EndCause, Profile } from '../record.js';
import { type Cause, type Change, type SignOut, toldOf } from './end.js';
import { type Selectable, select } from './select.js';

/** As much of a row of the history as it takes to tell whether its session was revoked. */
export interface Listed extends Selectable {
  /** That of the user, when the session was last known to be live. */
  signedOutAt: number;
}

/** What Postgres knows that can have ended a user's sessions. */
export interface Revocations {
  user: Profile;
  /** The journal's entries for this user and for everyone, in their order. */
  entries: { at: number; change: Change }[];
}

/** How a session ended. */
export interface End {
  at: number;
  cause: Cause;
  /** What its client is told. */
  told: EndCause;
  /** Undefined if nobody has said who did it. The cause is then only inferred. */
  actor?: string | undefined;
  detail?: string | undefined;
}

const LIKELIEST = { ended: 'logout', replaced: 'replaced', 'forced-out': 'force_logout' } as const;

export const inferredEnd = (told: EndCause, at: number): End => ({ at, cause: LIKELIEST[told], told });

/** For a session that the store no longer has, although nothing revoked it. */
export const lostEnd = (at: number): End => ({ at, cause: 'lost', told: 'ended' });

/** The first revocation that covers a session, whether or not a session record has ever heard of it. */
export function endOf(session: Listed, { user, entries }: Revocations): End | undefined {
  const ends = entries.flatMap(({ at, change }, place): End[] => {
    const then = sparesRoles(change) ? { ...user, roles: rolesAt(entries, place) ?? user.roles } : user;
    const told = verdictOf(change, session, then);
    if (!told) return [];
    const { ending } = change;
    if (!ending) return [inferredEnd(told, at)];
    return [{ at: ending.at ?? at, cause: ending.cause, told, actor: ending.actor, detail: ending.detail }];
  });
  const isExplained = entries.some(({ change }) => change.ending?.signOut?.signedOutAt === user.signedOutAt);
  if (signsOut(user, session) && !(isExplained && ends.length > 0)) {
    ends.push(inferredEnd(toldOf(user), user.signedOutAt));
  }
  return ends.sort((a, b) => a.at - b.at)[0];
}

export const sparesRoles = (change: Change) => change.kind === 'ended' && change.selection?.unlessRole !== undefined;

/** Undefined if they have not changed since. An entry that was queued can follow changes that were made after it. */
function rolesAt(entries: Revocations['entries'], place: number): string[] | undefined {
  const change = entries[place]?.change;
  const madeAt = (change?.kind === 'ended' && change.selection?.before) || Number.POSITIVE_INFINITY;
  return entries.find((other, own) => other.change.formerRoles && (own > place || other.at > madeAt))?.change
    .formerRoles;
}

/** What the client is told if this change ends its session. */
function verdictOf(change: Change, session: Listed, user: Profile): EndCause | undefined {
  const signOut = change.ending?.signOut;
  if (signOut) return signsOut(signOut, session) ? toldOf(signOut) : undefined;
  if (change.kind !== 'ended') return undefined;
  const selected = change.selection && select([session], user, change.selection).length > 0;
  return selected || change.sessionIds.includes(session.id) ? change.cause : undefined;
}

export function signsOut({ signedOutAt, sparedSession }: SignOut, session: Listed): boolean {
  return session.signedOutAt < signedOutAt && session.id !== sparedSession;
}
