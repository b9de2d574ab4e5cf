import { createPublicKey, hkdfSync, subtle } from 'node:crypto';
import { type CryptoKey, calculateJwkThumbprint, importJWK, type JWK, type JWTHeaderParameters } from 'jose';
import type { PinnedKey } from './key-pairs.js';

/** A key, and the header of every token that it signs. Imported once: jose would import raw bytes on each call. */
export interface Key {
  kind: 'access' | 'refresh';
  header: JWTHeaderParameters;
  key: CryptoKey;
}

export interface Keyring {
  accessSigner: Key;
  refreshSigner: Key;
  /** Every key that a token may have been signed with. */
  verifiers: Key[];
  jwks: { keys: JWK[] };
  fingerprintKey: Buffer;
}

export interface KeyringOptions {
  secret: string;
  previousSecret?: string;
  privateKey?: PinnedKey;
  publicKeys?: PinnedKey[];
}

export async function createKeyring(options: KeyringOptions): Promise<Keyring> {
  const { secret, previousSecret, privateKey, publicKeys = [] } = options;
  const [access, refresh] = await secretKeys(secret);
  const own = privateKey ? [{ ...privateKey, key: createPublicKey(privateKey.key) }] : [];
  const described = await Promise.all([...own, ...publicKeys].map(toJwk));
  const published = [...new Map(described.map((jwk) => [jwk.kid, jwk])).values()];
  return {
    accessSigner: privateKey ? await pairKey(await toJwk(privateKey)) : access,
    refreshSigner: refresh,
    verifiers: [
      access,
      refresh,
      ...(previousSecret ? await secretKeys(previousSecret) : []),
      ...(await Promise.all(published.map(pairKey))),
    ],
    jwks: { keys: published },
    fingerprintKey: derive(secret, 'fingerprint'),
  };
}

/** Refresh tokens get a derived key, so that no service which knows the secret can take one for an access token. */
async function secretKeys(secret: string): Promise<[access: Key, refresh: Key]> {
  const hmac = (bytes: Buffer) =>
    subtle.importKey('raw', bytes, { name: 'HMAC', hash: 'SHA-256' }, false, ['sign', 'verify']) as Promise<CryptoKey>;
  return [
    { kind: 'access', header: { typ: 'JWT', alg: 'HS256' }, key: await hmac(Buffer.from(secret)) },
    { kind: 'refresh', header: { alg: 'HS256', typ: 'refresh+jwt' }, key: await hmac(derive(secret, 'refresh token')) },
  ];
}

function derive(secret: string, purpose: string): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, '', `hufu v1 ${purpose}`, 32));
}

/** The `kid` is the RFC 7638 thumbprint, so replicas agree on it without being told. */
async function toJwk({ key, algorithm }: PinnedKey): Promise<JWK & { alg: string }> {
  const jwk = key.export({ format: 'jwk' }) as JWK;
  return { ...jwk, kid: await calculateJwkThumbprint(jwk), alg: algorithm, use: 'sig' };
}

async function pairKey(jwk: JWK & { alg: string }): Promise<Key> {
  return {
    kind: 'access',
    header: { typ: 'JWT', alg: jwk.alg, kid: jwk.kid },
    key: (await importJWK(jwk)) as CryptoKey,
  };
}
