import { SECOND, toSeconds } from '../../../runtime/clock.js';
import type { Policy, Terms } from '../policies.js';
import type { Dates, Retirement, Session } from '../record.js';

const MAX_RETIREMENTS = 16;

type Datable = Pick<Session, 'createdAt' | 'rememberMe'>;

/** The dates of tokens issued at `now`. None outlasts the session's maximum age. */
export function datesAt(now: number, session: Datable, policy: Policy, terms: Terms): Dates {
  const issuedAt = toSeconds(now) * SECOND;
  const loginAt = toSeconds(session.createdAt) * SECOND;
  const refreshLifetime = session.rememberMe ? policy.rememberedLifetime : policy.refreshLifetime;
  const limit = loginAt + terms.maxAge;
  return {
    issuedAt,
    accessExpiresAt: Math.min(limit, issuedAt + policy.accessLifetime),
    refreshExpiresAt: Math.min(limit, (policy.refreshWith === 'uuid' ? loginAt : issuedAt) + refreshLifetime),
  };
}

export function inGrace(retirement: Retirement | undefined, terms: Terms, now: number): retirement is Retirement {
  return retirement !== undefined && terms.grace > 0 && now - retirement.at < terms.grace;
}

/** How an earlier generation was retired. Those past the grace period are forgotten, except for the last. */
export function retirementOf(session: Session, generation: number): Retirement | undefined {
  return session.retired.findLast(({ from }) => from <= generation);
}

/** Until when a generation's access token is sure to pass. The current one may be retired at any moment. */
export function graceEnd(session: Session, generation: number, terms: Terms, now: number): number {
  if (generation >= session.generation) return terms.policies[session.policy].strict ? now : now + terms.grace;
  const retirement = retirementOf(session, generation);
  return inGrace(retirement, terms, now) && !retirement.strict ? retirement.at + terms.grace : now;
}

/** Whether a refresh shortened a token's grace period, by being strict or by merging two retirements. */
export function cutsGraceShort(before: Session, after: Session, terms: Terms, now: number): boolean {
  const generations = [...before.retired.map(({ from }) => from), before.generation];
  return generations.some((one) => graceEnd(after, one, terms, now) < graceEnd(before, one, terms, now));
}

/** Retires the current generation in favour of `generation`. */
export function advance(session: Session, generation: number, strict: boolean, terms: Terms, now: number): Session {
  const retired = session.retired.filter((retirement) => inGrace(retirement, terms, now));
  retired.push({ from: session.generation, at: now, strict });
  const [oldest, second, ...rest] = retired;
  // In a full list the two oldest entries are merged, and the stricter rule applies. A flood extends no token's life.
  if (oldest && second && retired.length > MAX_RETIREMENTS) {
    return { ...session, generation, retired: [{ ...oldest, strict: oldest.strict || second.strict }, ...rest] };
  }
  return { ...session, generation, retired };
}

/**
 * Takes note that the client holds a token. One that is ahead of the record shows a write that the store lost in a
 * failover, since only Hufu can have signed it: the session catches up. Returns the same object if nothing is new.
 */
export function acknowledge(
  session: Session,
  token: { generation: number; issuedAt: number },
  terms: Terms,
  now: number,
): Session {
  if (token.generation > session.generation) {
    const policy = terms.policies[session.policy];
    const caughtUp = advance(session, token.generation, policy.strict, terms, now);
    return { ...caughtUp, ...datesAt(token.issuedAt, session, policy, terms), delivered: true };
  }
  return token.generation === session.generation && !session.delivered ? { ...session, delivered: true } : session;
}
