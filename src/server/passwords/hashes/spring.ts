import { timingSafeEqual } from 'node:crypto';
import { isHex, writeFormula } from './digests.js';
import { type Digest, PASSWORD, text } from './expression.js';
import { iterate } from './iterate.js';
import { writePbkdf2 } from './pbkdf2.js';
import { readSalted, type Salted, writePhc } from './phc.js';
import { damaged, refused, type Scheme } from './scheme.js';

// Spring Security names the encoder in front of each hash: `{bcrypt}$2a$…`.

const KEY_BYTES = 32;

/** The hash does not hold its costs. These are the defaults before 5.8 and since, which the salt's length tells apart. */
const PBKDF2_BY_SALT_BYTES = new Map([
  [8, { digest: 'sha1', iterations: 185_000 }],
  [16, { digest: 'sha256', iterations: 310_000 }],
]);

const ENCODERS = new Map<string, (encoded: string) => string | undefined>([
  ['bcrypt', selfDescribing],
  ['argon2', selfDescribing],
  ['pbkdf2', fromPbkdf2],
  ['scrypt', fromScrypt],
  ['MD5', fromDigest('md5')],
  ['SHA-1', fromDigest('sha1')],
  ['SHA-256', fromDigest('sha256')],
]);

/** `StandardPasswordEncoder`: 8 bytes of salt, then 1,024 rounds of SHA-256 over salt and password, all in hex. */
export const springSha256: Scheme = {
  prefix: /^\{sha256\}/,
  parse(hash) {
    if (!/^\{sha256\}[\da-f]{80}$/i.test(hash)) throw damaged('Spring {sha256}');
    return hash.toLowerCase();
  },
  kind: () => 'spring-sha256',
  async matches(password, hash) {
    const { salt, key } = splitHex(hash.slice('{sha256}'.length));
    return timingSafeEqual(await iterate('sha256', 1024, Buffer.concat([salt, Buffer.from(password)])), key);
  },
};

export function fromSpring(hash: string): string | undefined {
  const [, id = '', encoded = ''] = /^\{([\w-]+)(?:@SpringSecurity_v5_8)?\}(.*)$/s.exec(hash) ?? [];
  if (id === 'noop') throw refused("is Spring's {noop}, a password in the clear; hash it before the import");
  // Any other word in braces may be the start of a password, and so is not repeated.
  if (id === 'ldap' || id === 'MD4') throw refused(`is Spring's {${id}}, which Hufu does not read`);
  const translate = ENCODERS.get(id);
  const translated = translate?.(encoded);
  if (translate && !translated) throw damaged(`Spring {${id}}`);
  return translated;
}

function selfDescribing(encoded: string): string | undefined {
  return encoded.startsWith('$') ? encoded : undefined;
}

function fromPbkdf2(encoded: string): string | undefined {
  const costs = PBKDF2_BY_SALT_BYTES.get(encoded.length / 2 - KEY_BYTES);
  return costs && isHex(encoded) ? writePbkdf2(costs.digest, costs.iterations, splitHex(encoded)) : undefined;
}

/** The costs are one number in hex: log2 of N, then a byte each for r and p. */
function fromScrypt(encoded: string): string | undefined {
  const [, packed = '', salt = '', key = ''] = /^\$([\da-f]{5,6})\$([^$]+)\$([^$]+)$/.exec(encoded) ?? [];
  const costs = Number.parseInt(packed, 16);
  const salted = readSalted(salt, key);
  return salted && writePhc('scrypt', { ln: costs >> 16, r: (costs >> 8) & 255, p: costs & 255 }, salted);
}

/** The salt is optional, and its braces are a part of it. */
function fromDigest(type: Digest) {
  return (encoded: string) => {
    const salt = /^\{[^}]*\}/.exec(encoded)?.[0] ?? '';
    return writeFormula({ type, terms: [PASSWORD, text(salt)] }, encoded.slice(salt.length));
  };
}

function splitHex(hex: string): Salted {
  const bytes = Buffer.from(hex, 'hex');
  return { salt: bytes.subarray(0, -KEY_BYTES), key: bytes.subarray(-KEY_BYTES) };
}
