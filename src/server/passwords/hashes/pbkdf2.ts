import { pbkdf2 as derive, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { readCost, readSalted, type Salted, writePhc } from './phc.js';
import { damaged, refused, type Scheme, tooCostly } from './scheme.js';

/** A key longer than the digest takes all the iterations again for each further block. */
const DIGESTS = new Map([
  ['sha1', { blockBytes: 20, maxIterations: 5_000_000 }],
  ['sha256', { blockBytes: 32, maxIterations: 5_000_000 }],
  ['sha512', { blockBytes: 64, maxIterations: 2_000_000 }],
]);

/** passlib leaves out `i=`, and the name of SHA-1. */
const FORM = /^\$pbkdf2(?:-(\w+))?\$(?:i=)?(\d{1,10})(,l=\d{1,3})?\$([^$]*)\$([^$]+)$/;

export const pbkdf2: Scheme = {
  prefix: /^\$pbkdf2[-$]/,
  parse(hash) {
    const { digest, iterations, ...salted } = read(hash);
    return writePbkdf2(digest, iterations, salted);
  },
  kind: (hash) => `pbkdf2-${read(hash).digest}`,
  async matches(password, hash) {
    const { digest, iterations, salt, key } = read(hash);
    return timingSafeEqual(await promisify(derive)(password, salt, iterations, key.length, digest), key);
  },
};

export function writePbkdf2(digest: string, iterations: number | string, salted: Salted): string {
  return writePhc(`pbkdf2-${digest}`, { i: iterations, l: salted.key.length }, salted);
}

function read(hash: string) {
  const [, digest = 'sha1', count, length, salt = '', key = ''] = FORM.exec(hash) ?? [];
  const iterations = Number(count);
  const salted = readSalted(salt, key);
  const limits = DIGESTS.get(digest);
  if (!limits) throw refused('is PBKDF2 over a digest other than SHA-1, SHA-256 and SHA-512');
  if (!(iterations >= 1 && salted) || (length && readCost(length, 'l') !== salted.key.length)) throw damaged('PBKDF2');
  if (iterations * Math.ceil(salted.key.length / limits.blockBytes) > limits.maxIterations) {
    throw tooCostly(`a PBKDF2 cost of ${iterations} iterations for ${salted.key.length} bytes`);
  }
  return { digest, iterations, ...salted };
}
