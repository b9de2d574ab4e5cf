import { compactVerify } from 'jose';
import { LRUCache } from 'lru-cache';
import { HufuError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { type Clock, SECOND } from '../runtime/clock.js';
import type { SignedToken } from '../sessions/rules/find.js';
import { type AccessClaims, type Audience, type RefreshClaims, TOKEN_FORMAT } from './claims.js';
import type { Key, Keyring } from './keyring.js';

export type AccessToken = SignedToken & { kind: 'access'; claims: AccessClaims };
export type VerifiedToken = AccessToken | (SignedToken & { kind: 'refresh'; claims: RefreshClaims });

/** How far ahead the clock of the replica that issued a token may be. Expiry gets no such leeway. */
const LEEWAY = 30 * SECOND;
const REMEMBERED_TOKENS = 20_000;

/** Checks that Hufu signed a token. Whether its session lives is for the rules to say. */
export class TokenVerifier {
  /** By the header as it stands in a token, which pins kind, algorithm and key before anything is parsed. */
  readonly #keys = new Map<string, Key[]>();
  /** A signature that held once holds for good, so this saves work without hiding a logout. */
  readonly #remembered = new LRUCache<string, AccessToken>({ max: REMEMBERED_TOKENS });

  constructor(
    keyring: Keyring,
    private readonly audience: Audience,
    private readonly clock: Clock,
  ) {
    for (const key of keyring.verifiers) {
      const header = Buffer.from(JSON.stringify(key.header)).toString('base64url');
      this.#keys.set(header, [...(this.#keys.get(header) ?? []), key]);
    }
  }

  /** An access token that has not expired. */
  async access(text: string): Promise<AccessToken> {
    let token = this.#remembered.get(text);
    if (!token) {
      const verified = await this.signed(text);
      if (verified.kind !== 'access') throw new HufuError('TOKEN_INVALID');
      token = verified;
      // A copy, since `text` may be a slice that keeps a huge padded string alive.
      this.#remembered.set(Buffer.from(text).toString(), token);
    }
    if (this.clock() >= token.expiresAt) throw new HufuError('TOKEN_EXPIRED');
    return token;
  }

  /** A token of either kind, expired or not. */
  async signed(text: string): Promise<VerifiedToken> {
    const keys = text.length <= LIMITS.tokenBytes && this.#keys.get(text.slice(0, text.indexOf('.')));
    for (const { kind, header, key } of keys || []) {
      // jose's errors are dropped rather than logged: they can carry the claims.
      const verified = await compactVerify(text, key, { algorithms: [header.alg] }).catch(() => undefined);
      const claims = verified && this.#claims(verified.payload, kind);
      if (!claims) continue;
      const { sub: userId, sid: sessionId, gen: generation, iat, exp } = claims;
      const times = { issuedAt: iat * SECOND, expiresAt: exp * SECOND };
      return { kind, userId, sessionId, generation, ...times, claims } as VerifiedToken;
    }
    throw new HufuError('TOKEN_INVALID');
  }

  /** Other programs may know the secret, such as the back end that Hufu replaces, so the shape is checked too. */
  #claims(payload: Uint8Array, kind: Key['kind']): RefreshClaims | undefined {
    let claims: AccessClaims;
    try {
      claims = JSON.parse(Buffer.from(payload).toString());
    } catch {
      return undefined;
    }
    const ours =
      claims?.ver === TOKEN_FORMAT &&
      claims.iss === this.audience.issuer &&
      claims.aud === this.audience.audience &&
      [claims.iat, claims.nbf, claims.exp, claims.gen].every(Number.isSafeInteger) &&
      [claims.sub, claims.jti].every((value) => typeof value === 'string') &&
      /^[\w-]{16}$/.test(claims.sid) &&
      (kind === 'refresh' || typeof claims.data?.account === 'string');
    return ours && Math.max(claims.iat, claims.nbf) * SECOND <= this.clock() + LEEWAY ? claims : undefined;
  }
}
