import { HufuError } from '../../../protocol/errors.js';
import { SECOND } from '../../../runtime/clock.js';
import type { Terms } from '../policies.js';
import { type Device, type Profile, type Session, type SessionRecord, sessionExpiry } from '../record.js';
import { checkDevice, checkUuid, findLive, type SignedToken, type Token } from './find.js';
import { graceEnd, inGrace, retirementOf } from './generations.js';

/** How soon callers see a change that was never journalled, such as a record that was deleted by hand. */
const MAX_KEEP = 30 * SECOND;

export interface Standing {
  user: Profile;
  session: Session;
}

/** Throws unless the token's session accepts it. A JWT's signature and expiry have been checked already. */
export function check(
  stored: SessionRecord | undefined,
  token: Token,
  device: Device,
  terms: Terms,
  now: number,
): Standing {
  if (token.kind === 'uuid') checkUuid(stored, token, now);
  const [{ user }, session] = findLive(stored, token, now);
  checkDevice(session, device, terms);
  if (token.kind === 'access' && session.legacy?.withdrawn) throw new HufuError('SESSION_FORCED_OUT');
  if (token.kind !== 'uuid' && token.generation < session.generation) {
    const retirement = retirementOf(session, token.generation);
    if (!inGrace(retirement, terms, now) || retirement.strict) throw new HufuError('TOKEN_SUPERSEDED');
  }
  return { user, session };
}

/**
 * For how long a token that has passed `check` is sure to pass, unless a change is journalled. A refresh is not
 * journalled. It may come at any moment, and then the token has only its grace period left.
 */
export function keepFor(session: Session, token: SignedToken, terms: Terms, now: number): number {
  // Until the delivery is noted, the token before this one can still be refreshed. Only another Verify will note it.
  const isNoted =
    token.generation < session.generation || (token.generation === session.generation && session.delivered);
  if (!isNoted || terms.policies[session.policy].strict) return 0;
  const until = Math.min(token.expiresAt, sessionExpiry(session), graceEnd(session, token.generation, terms, now));
  return Math.floor(Math.min(Math.max(until - now, 0), MAX_KEEP));
}
