import { LRUCache } from 'lru-cache';
import { HufuError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Clock, SECOND } from '../../runtime/clock.js';
import type { SignedToken } from '../sessions/rules/find.js';
import { type AccessClaims, type Audience, type RefreshClaims, TOKEN_FORMAT } from './claims.js';
import type { Keyring } from './keyring.js';
import type { Key } from './keys.js';

export type AccessToken = SignedToken & { kind: 'access'; claims: AccessClaims };
export type VerifiedToken = AccessToken | (SignedToken & { kind: 'refresh'; claims: RefreshClaims });

/** How far ahead the clock of the replica that issued a token may be. Expiry gets no such leeway. */
const LEEWAY = 30 * SECOND;
const REMEMBERED_TOKENS = 20_000;
/** A remembered token is found by the end of its signature, which is quicker to hash, and then compared whole. */
const TAIL = 12;

/** Checks that Hufu signed a token. Whether its session lives is for the rules to say. */
export class TokenVerifier {
  /** By the header as it stands in a token, which pins kind, algorithm and key before anything is parsed. */
  readonly #keys = new Map<string, Key[]>();
  /** Caches signature checks, whose result never changes. It holds no session state, so it cannot hide a logout. */
  readonly #remembered = new LRUCache<string, { text: string; token: AccessToken }>({ max: REMEMBERED_TOKENS });

  constructor(
    keyring: Keyring,
    private readonly audience: Audience,
    private readonly clock: Clock,
  ) {
    for (const key of keyring.verifiers) this.#keys.set(key.header, [...(this.#keys.get(key.header) ?? []), key]);
  }

  /** An access token that has not expired. */
  async access(text: string): Promise<AccessToken> {
    const remembered = this.#remembered.get(text.slice(-TAIL));
    const token = remembered?.text === text ? remembered.token : this.#remember(text, await this.signed(text));
    if (this.clock() >= token.expiresAt) throw new HufuError('TOKEN_EXPIRED');
    return token;
  }

  /** A token of either kind, expired or not. */
  async signed(text: string): Promise<VerifiedToken> {
    const [header = '', payload = '', ...rest] = text.length <= LIMITS.tokenBytes ? text.split('.') : [];
    for (const key of (rest.length === 1 && this.#keys.get(header)) || []) {
      const claims = (await key.verify(text)) && this.#claims(payload, key.kind);
      if (!claims) continue;
      const { sub: userId, sid: sessionId, gen: generation, iat, exp } = claims;
      return {
        kind: key.kind,
        userId,
        sessionId,
        generation,
        issuedAt: iat * SECOND,
        expiresAt: exp * SECOND,
        claims,
      } as VerifiedToken;
    }
    throw new HufuError('TOKEN_INVALID');
  }

  #remember(text: string, token: VerifiedToken): AccessToken {
    if (token.kind !== 'access') throw new HufuError('TOKEN_INVALID');
    // A copy, since `text` may be a slice that keeps a huge padded string alive.
    const copy = Buffer.from(text).toString();
    this.#remembered.set(copy.slice(-TAIL), { text: copy, token });
    return token;
  }

  /** Other programs may know the secret, such as the back end that Hufu replaces, so the shape is checked too. */
  #claims(payload: string, kind: Key['kind']): RefreshClaims | undefined {
    let claims: AccessClaims;
    try {
      claims = JSON.parse(Buffer.from(payload, 'base64url').toString());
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
