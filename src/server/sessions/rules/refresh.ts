import { HufuError } from '../../../protocol/errors.js';
import type { Policy, PolicyName, Terms } from '../policies.js';
import { type Device, type Profile, type Session, type SessionRecord, withSession } from '../record.js';
import { adoptProfile } from './end.js';
import { checkDevice, checkUuid, findLive, type SignedToken, type Token } from './find.js';
import { acknowledge, advance, cutsGraceShort, datesAt, inGrace, retirementOf } from './generations.js';

export interface Renewal {
  token: Token;
  /** The session's own, if none is named. */
  policy: PolicyName | undefined;
  device: Device;
  /** As Postgres has the user now; unknown while it is down. */
  latest: Profile | undefined;
}

export interface Refreshed {
  record: SessionRecord;
  /** The session to sign tokens for, unless it was `replayed`: then the caller ends it. */
  session: Session;
  replayed: boolean;
  /** The session is unchanged, and its tokens have been handed out before. */
  repeated?: true;
  /** A token will fail sooner than a caller's cache may have been told. */
  cutShort?: boolean;
}

/** What can be told of a JWT before any store is asked. */
export function checkRefreshable(token: SignedToken, named: PolicyName | undefined, terms: Terms, now: number): void {
  if (named && terms.policies[named].refreshWith !== token.kind) throw new HufuError('TOKEN_INVALID');
  const { refreshLifetime, accessLifetime } = terms.policies.SLIDING;
  const renewWindow = token.kind === 'access' ? refreshLifetime - accessLifetime : 0;
  if (now >= token.expiresAt + renewWindow) throw new HufuError('TOKEN_EXPIRED');
}

export function refresh(stored: SessionRecord | undefined, renewal: Renewal, terms: Terms, now: number): Refreshed {
  const { token, device, latest } = renewal;
  if (token.kind === 'uuid') checkUuid(stored, token, now);

  const user = newerProfile(stored?.user, latest);
  if (user?.state === 'deleted') throw new HufuError('USER_NOT_FOUND');
  if (user?.state === 'disabled') throw new HufuError('USER_DISABLED');

  const [record, session] = findLive(stored && latest ? adoptProfile(stored, latest, now) : stored, token, now);
  const policy = terms.policies[renewal.policy ?? session.policy];
  if (policy.refreshWith !== token.kind || terms.policies[session.policy].refreshWith !== token.kind) {
    throw new HufuError('TOKEN_INVALID');
  }
  checkDevice(session, device, terms);
  if (token.kind === 'access' && session.legacy?.withdrawn) throw new HufuError('SESSION_FORCED_OUT');

  const next = successor(session, token, policy, terms, now);
  if (next === 'replayed') return { record, session, replayed: true };
  if (next === session) return { record, session, replayed: false, repeated: true };
  if (next.accessExpiresAt <= now) throw new HufuError('TOKEN_EXPIRED', 'the session has reached its maximum age');
  const renewed = { ...next, ip: device.ip, userAgent: device.userAgent || session.userAgent, refreshedAt: now };
  const cutShort = cutsGraceShort(session, next, terms, now);
  return { record: withSession(record, renewed), session: renewed, replayed: false, cutShort };
}

/** The record can be ahead of what was read from Postgres a moment before, but never of a deletion, which is final. */
function newerProfile(recorded: Profile | undefined, latest: Profile | undefined): Profile | undefined {
  if (!recorded || !latest) return recorded ?? latest;
  return recorded.revision > latest.revision && latest.state !== 'deleted' ? recorded : latest;
}

/** The session as it is after this refresh: the same object if the token only gets the current generation again. */
function successor(session: Session, token: Token, policy: Policy, terms: Terms, now: number): Session | 'replayed' {
  const dates = datesAt(now, session, policy, terms);
  const rotate = (from: Session, strict: boolean): Session => ({
    ...advance(from, from.generation + 1, strict, terms, now),
    ...dates,
    delivered: false,
  });
  // With lifetimes as short as the grace period, the current tokens can be too stale to hand out again.
  const repeat = (): Session =>
    now < (session.issuedAt + session.accessExpiresAt) / 2 ? session : { ...session, ...dates };

  if (token.kind === 'uuid') {
    if (session.legacy?.withdrawn) return rotate({ ...session, retired: [] }, true);
    return inGrace(session.retired.at(-1), terms, now) ? repeat() : rotate(session, false);
  }
  if (token.generation >= session.generation) return rotate(acknowledge(session, token, terms, now), policy.strict);

  const retirement = retirementOf(session, token.generation);
  const strict = retirement?.strict ?? true;
  if (inGrace(retirement, terms, now)) {
    if (strict) throw new HufuError('TOKEN_SUPERSEDED');
    return repeat();
  }

  const responseLost = !strict && terms.grace > 0 && !session.delivered && token.generation === session.generation - 1;
  // The grace period starts anew, because other tabs hold the same old token and are about to send it too.
  return responseLost ? { ...session, ...dates, retired: [{ from: token.generation, at: now, strict }] } : 'replayed';
}
