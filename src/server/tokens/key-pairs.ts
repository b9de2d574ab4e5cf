import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';

export const PAIR_ALGORITHMS = ['ES256', 'EdDSA', 'RS256'] as const;

export type PairAlgorithm = (typeof PAIR_ALGORITHMS)[number];

/** A key, and the one algorithm that it may be used with. */
export interface PinnedKey {
  key: KeyObject;
  algorithm: PairAlgorithm;
}

const GENERATORS = {
  ES256: () => generateKeyPairSync('ec', { namedCurve: 'prime256v1' }),
  EdDSA: () => generateKeyPairSync('ed25519'),
  // A longer key would lengthen every access token by its signature.
  RS256: () => generateKeyPairSync('rsa', { modulusLength: 2048 }),
};

/** A new pair, as PEM. */
export function generatePair(algorithm: PairAlgorithm): { privateKey: string; publicKey: string } {
  const { privateKey, publicKey } = GENERATORS[algorithm]();
  return {
    privateKey: String(privateKey.export({ type: 'pkcs8', format: 'pem' })),
    publicKey: String(publicKey.export({ type: 'spki', format: 'pem' })),
  };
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
