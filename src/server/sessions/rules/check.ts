import { HufuError } from '../../../protocol/errors.js';
import type { Terms } from '../policies.js';
import type { Device, Profile, Session, SessionRecord } from '../record.js';
import { checkDevice, checkUuid, findLive, type Token } from './find.js';
import { inGrace, retirementOf } from './generations.js';

export interface Standing {
  user: Profile;
  session: Session;
}

/** Whether a token is in good standing. A JWT's signature and expiry have been checked already. */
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
