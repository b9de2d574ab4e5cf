import { verify } from '@node-rs/argon2';
import { toBase64 } from './phc.js';
import { damaged, type Scheme, tooCostly } from './scheme.js';

/** OWASP's first recommendation for argon2id, which is the library's default algorithm. */
export const OWN_COST = { memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 };
export const OWN_PREFIX = `$argon2id$v=19$m=${OWN_COST.memoryCost},t=${OWN_COST.timeCost},p=${OWN_COST.parallelism}$`;

const MAX = { kibibytes: 256 * 1024, kibibytesTimesPasses: 1024 * 1024, passes: 64, lanes: 16 };
const FORM = /^\$(argon2(?:id|i|d))(?:\$v=(16|19))?\$((?:[mtp]=\d{1,10},?){3})\$([^$]+)\$([^$]+)$/;

export const argon2: Scheme = {
  prefix: /^\$argon2/,
  parse(hash) {
    // A hash without a version is of version 16, which the library would take for 19.
    const [, algorithm, version = '16', costs = '', salt = '', digest = ''] = FORM.exec(hash) ?? [];
    const cost = (name: string) => Number(new RegExp(`${name}=(\\d+)`).exec(costs)?.[1]);
    const [m, t, p] = [cost('m'), cost('t'), cost('p')];
    if (!(t >= 1 && p >= 1 && m >= 8 * p && isBase64(salt, 8, 48) && isBase64(digest, 10, 64))) throw damaged('argon2');
    if (m > MAX.kibibytes || m * t > MAX.kibibytesTimesPasses || t > MAX.passes || p > MAX.lanes) {
      throw tooCostly(`an argon2 cost of m=${m},t=${t},p=${p}`);
    }
    return `$${algorithm}$v=${version}$m=${m},t=${t},p=${p}$${salt}$${digest}`;
  },
  kind: (hash) => hash.slice(1, hash.indexOf('$', 1)),
  matches: (password, hash) => verify(hash, password),
};

/** Whether it is argon2id at the cost that Hufu itself writes. */
export function isOwnHash(stored: string): boolean {
  return stored.startsWith(OWN_PREFIX);
}

function isBase64(text: string, minBytes: number, maxBytes: number): boolean {
  const bytes = Buffer.from(text, 'base64');
  return bytes.length >= minBytes && bytes.length <= maxBytes && toBase64(bytes) === text;
}
