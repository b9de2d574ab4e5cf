import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';

export type PairAlgorithm = 'ES256' | 'EdDSA' | 'RS256';

/** A key, and the one algorithm that it may be used with. */
export interface PinnedKey {
  key: KeyObject;
  algorithm: PairAlgorithm;
}

export function parsePrivateKey(pem: string): PinnedKey {
  return pin(() => createPrivateKey(pem), 'an unencrypted private key');
}

export function parsePublicKeys(pem: string): PinnedKey[] {
  const blocks = pem.match(/-----BEGIN [\s\S]+?-----END [A-Z ]+-----/g) ?? [pem];
  return blocks.map((block) => pin(() => createPublicKey(block), 'public keys'));
}

function pin(parse: () => KeyObject, expected: string): PinnedKey {
  let key: KeyObject;
  try {
    key = parse();
  } catch {
    throw new Error(`must hold ${expected}`);
  }
  const { namedCurve, modulusLength = 0 } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'ed25519') return { key, algorithm: 'EdDSA' };
  if (key.asymmetricKeyType === 'ec' && namedCurve === 'prime256v1') return { key, algorithm: 'ES256' };
  if (key.asymmetricKeyType === 'rsa' && modulusLength >= 2048) return { key, algorithm: 'RS256' };
  throw new Error('must be P-256, Ed25519, or RSA of 2048 bits or more');
}
