import { invalid } from '../../../protocol/errors.js';
import { WRAPPED_SHA256 } from '../../credentials/passwords.js';

// Anyone who knows an account can make the server compute its hash, so only what checks in a second or two gets in.
const BCRYPT_COST = { min: 4, max: 15 };
const ARGON2_MAX = { kibibytes: 256 * 1024, kibibytesTimesPasses: 1024 * 1024, passes: 64, lanes: 16 };

export const MAX_SUFFIX_BYTES = 256;

/** The last character of the salt and of the digest has spare bits, which must be zero. */
const BCRYPT = /^\$2[aby]\$(\d\d)\$[./A-Za-z\d]{21}[.Oeu][./A-Za-z\d]{30}[.CGKOSWaeimquy26]$/;
const ARGON2 = /^\$(argon2(?:id|i|d))(?:\$v=(16|19))?\$((?:[mtp]=\d{1,10},?){3})\$([^$]+)\$([^$]+)$/;

export function isBareSha256(hash: string): boolean {
  return /^[\da-f]{64}$/i.test(hash);
}

/** Returns a hash that `Passwords` can check, or a bare SHA-256 digest. An error never repeats the text. */
export function parseHash(text: string): string {
  // Spring Security names the scheme in front.
  const hash = text.trim().replace(/^\{(?:bcrypt|argon2)\}(?=\$)/, '');
  if (!hash || isBareSha256(hash)) return hash;
  if (/^\$2[aby]\$/.test(hash)) return parseBcrypt(hash);
  if (hash.startsWith('$argon2')) return parseArgon2(hash);

  const [, suffix, inner] = WRAPPED_SHA256.exec(hash) ?? [];
  if (suffix !== undefined && inner && Buffer.byteLength(suffix, 'base64url') <= MAX_SUFFIX_BYTES) {
    return `$sha256$${suffix}${parseArgon2(inner)}`;
  }
  const guess = /^[\da-f]{32}$/i.test(hash) ? ' (it looks like MD5)' : '';
  throw refused(`is no known hash${guess}: bcrypt, argon2 and SHA-256 in hex are read`);
}

function parseBcrypt(hash: string): string {
  const cost = Number(BCRYPT.exec(hash)?.[1]);
  if (Number.isNaN(cost)) throw refused('is a damaged bcrypt hash');
  if (cost < BCRYPT_COST.min || cost > BCRYPT_COST.max) {
    throw refused(`has a bcrypt cost of ${cost}, outside ${BCRYPT_COST.min} to ${BCRYPT_COST.max}`);
  }
  return hash;
}

function parseArgon2(hash: string): string {
  // A hash without a version is of version 16, which the library would take for 19.
  const [, algorithm, version = '16', costs = '', salt = '', digest = ''] = ARGON2.exec(hash) ?? [];
  const cost = (name: string) => Number(new RegExp(`${name}=(\\d+)`).exec(costs)?.[1]);
  const [m, t, p] = [cost('m'), cost('t'), cost('p')];
  if (!(t >= 1 && p >= 1 && m >= 8 * p && isBase64(salt, 8, 48) && isBase64(digest, 10, 64))) {
    throw refused('is a damaged argon2 hash');
  }
  const { kibibytes, kibibytesTimesPasses, passes, lanes } = ARGON2_MAX;
  if (m > kibibytes || m * t > kibibytesTimesPasses || t > passes || p > lanes) {
    throw refused(`has an argon2 cost of m=${m},t=${t},p=${p}, which is too high to check at a login`);
  }
  return `$${algorithm}$v=${version}$m=${m},t=${t},p=${p}$${salt}$${digest}`;
}

function isBase64(text: string, minBytes: number, maxBytes: number): boolean {
  const bytes = Buffer.from(text, 'base64');
  return bytes.length >= minBytes && bytes.length <= maxBytes && bytes.toString('base64').replaceAll('=', '') === text;
}

function refused(problem: string) {
  return invalid('password_hash', 'malformed', problem);
}
