import { createHmac } from 'node:crypto';
import { displayId } from '../../protocol/limits.js';
import { toSeconds } from '../../runtime/clock.js';
import type { Terms } from '../sessions/policies.js';
import { accountOf, type Profile, type Session } from '../sessions/record.js';
import { type AccessClaims, type Audience, type RefreshClaims, TOKEN_FORMAT } from './claims.js';
import type { Keyring } from './keyring.js';

/**
 * A token is a function of its session, with nothing random in it. That is how racing refreshes get the same strings,
 * although no store holds a token.
 */
export class TokenSigner {
  constructor(
    private readonly keyring: Keyring,
    private readonly audience: Audience,
    private readonly terms: Terms,
    private readonly userIdClaim?: string,
  ) {}

  async access(user: Profile, session: Session): Promise<string> {
    const claims: AccessClaims = {
      ...this.#claims(user, session, 'a', session.accessExpiresAt),
      ...(this.userIdClaim && { [this.userIdClaim]: displayId(user.id) }),
      data: {
        id: displayId(user.id),
        loginTime: toSeconds(session.createdAt),
        account: accountOf(user),
        platform: session.platform,
        fingerprint: this.terms.policies[session.policy].bound
          ? this.#conceal(session.fingerprint)
          : session.fingerprint,
      },
    };
    return this.keyring.accessSigner.sign(JSON.stringify(claims));
  }

  async refresh(user: Profile, session: Session): Promise<string> {
    return this.keyring.refreshSigner.sign(JSON.stringify(this.#claims(user, session, 'r', session.refreshExpiresAt)));
  }

  #claims(user: Profile, session: Session, kind: 'a' | 'r', expiresAt: number): RefreshClaims {
    const iat = toSeconds(session.issuedAt);
    return {
      iat,
      nbf: iat,
      exp: toSeconds(expiresAt),
      iss: this.audience.issuer,
      aud: this.audience.audience,
      sub: user.id,
      sid: session.id,
      jti: `${session.id}.${kind}${session.generation}.${iat.toString(36)}`,
      gen: session.generation,
      ver: TOKEN_FORMAT,
    };
  }

  /** Keyed, so that whoever steals the token cannot try out fingerprints offline. */
  #conceal(fingerprint: string): string {
    return createHmac('sha256', this.keyring.fingerprintKey).update(fingerprint).digest('hex').slice(0, 32);
  }
}
