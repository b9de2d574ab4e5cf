import { scrypt as derive, type ScryptOptions, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { readCost, readSalted, writePhc } from './phc.js';
import { damaged, type Scheme, tooCostly } from './scheme.js';

const MEBIBYTE = 2 ** 20;
const MAX = { bytes: 256 * MEBIBYTE, bytesTimesPasses: 512 * MEBIBYTE, r: 32, p: 16 };
/** Node refuses over 32 MiB unless told, and counts a few blocks on top of scrypt's table. */
const maxmem = MAX.bytes + MEBIBYTE;

const FORM = /^\$scrypt\$((?:(?:ln|n|r|p)=\d{1,10},?){3})\$([^$]*)\$([^$]+)$/;

const deriveKey = promisify<string, Buffer, number, ScryptOptions, Buffer>(derive);

export const scrypt: Scheme = {
  prefix: /^\$scrypt\$/,
  parse(hash) {
    const { ln, r, p, ...salted } = read(hash);
    return writePhc('scrypt', { ln, r, p }, salted);
  },
  kind: () => 'scrypt',
  async matches(password, hash) {
    const { ln, r, p, salt, key } = read(hash);
    return timingSafeEqual(await deriveKey(password, salt, key.length, { N: 2 ** ln, r, p, maxmem }), key);
  },
};

function read(hash: string) {
  const [, costs = '', salt = '', key = ''] = FORM.exec(hash) ?? [];
  const ln = readCost(costs, 'ln') || Math.log2(readCost(costs, 'n'));
  const [r, p] = [readCost(costs, 'r'), readCost(costs, 'p')];
  const salted = readSalted(salt, key);
  // RFC 7914 wants N to be a power of two, above 1 and below 2^(16r).
  if (!(Number.isInteger(ln) && ln >= 1 && ln < 16 * r && p >= 1 && salted)) throw damaged('scrypt');
  const bytes = 128 * 2 ** ln * r;
  if (bytes > MAX.bytes || bytes * p > MAX.bytesTimesPasses || r > MAX.r || p > MAX.p) {
    throw tooCostly(`a scrypt cost of N=2^${ln},r=${r},p=${p}`);
  }
  return { ln, r, p, ...salted };
}
