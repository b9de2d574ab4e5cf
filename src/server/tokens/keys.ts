import { createHmac, createSecretKey, timingSafeEqual } from 'node:crypto';
import { CompactSign, compactVerify, importJWK, type JWK } from 'jose';

/** A key that is pinned to one kind of token and one algorithm. */
export interface Key {
  kind: 'access' | 'refresh';
  /** The first part of every token that it signs. */
  header: string;
  sign(payload: string): string | Promise<string>;
  /** Whether it signed this token, which starts with its header. */
  verify(token: string): boolean | Promise<boolean>;
}

/** The keys for one purpose while JWT_SECRET is rotated. The first makes digests, and all are accepted. */
export type RotatingKeys = [current: Buffer, ...previous: Buffer[]];

const base64url = (text: string) => Buffer.from(text).toString('base64url');

/**
 * HS256 (RFC 7518, section 3.2) on Node's own HMAC. jose would send each one through libuv's thread pool, which costs
 * far more than the HMAC does, and where it would compete with password hashes.
 */
export function secretKey(kind: Key['kind'], fields: { typ: string; alg: 'HS256' }, secret: Buffer): Key {
  const key = createSecretKey(secret);
  const header = base64url(JSON.stringify(fields));
  const signatureOf = (signed: string) => createHmac('sha256', key).update(signed).digest('base64url');
  return {
    kind,
    header,
    sign(payload) {
      const signed = `${header}.${base64url(payload)}`;
      return `${signed}.${signatureOf(signed)}`;
    },
    verify(token) {
      const dot = token.lastIndexOf('.');
      const given = Buffer.from(token.slice(dot + 1));
      const expected = Buffer.from(signatureOf(token.slice(0, dot)));
      return given.length === expected.length && timingSafeEqual(given, expected);
    },
  };
}

/** One half of a key pair: the private one signs, the public one verifies. */
export async function pairKey(jwk: JWK & { alg: string }): Promise<Key> {
  const key = await importJWK(jwk);
  const fields = { typ: 'JWT', alg: jwk.alg, kid: jwk.kid };
  return {
    kind: 'access',
    header: base64url(JSON.stringify(fields)),
    sign: (payload) => new CompactSign(Buffer.from(payload)).setProtectedHeader(fields).sign(key),
    // jose's errors are dropped rather than logged: they can carry the claims.
    verify: (token) => compactVerify(token, key, { algorithms: [jwk.alg] }).then(Boolean, () => false),
  };
}
