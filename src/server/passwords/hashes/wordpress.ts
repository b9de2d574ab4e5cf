import { createHmac, timingSafeEqual } from 'node:crypto';
import { bcrypt } from './bcrypt.js';
import { iterate } from './iterate.js';
import { damaged, type Scheme, tooCostly } from './scheme.js';

const ALPHABET = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
/** Powers of two. WordPress writes 13, phpBB 11 and passlib 19. */
const PHPASS_COST = { min: 7, max: 19 };
const PHPASS = /^\$[PH]\$[./\dA-Za-z]{30}[./01]$/;

const HTML_ENTITIES: Record<string, string> = { '&': '&amp;', '"': '&quot;', '<': '&lt;', '>': '&gt;' };

/** WordPress before 6.8 writes `$P$`, and phpBB `$H$`. Then come the cost, 8 characters of salt, and the digest. */
export const phpass: Scheme = {
  prefix: /^\$[PH]\$/,
  parse(hash) {
    if (!PHPASS.test(hash) || costOf(hash) < PHPASS_COST.min) throw damaged('phpass');
    if (costOf(hash) > PHPASS_COST.max) throw tooCostly(`a phpass cost of 2^${costOf(hash)} rounds`);
    return hash;
  },
  kind: () => 'phpass',
  matches(password, hash) {
    const [salt, expected] = [Buffer.from(hash.slice(4, 12)), Buffer.from(hash.slice(12))];
    const escaped = hash.startsWith('$H$') ? escapeHtml : addSlashes;
    // Other users of phpass hash the password as it was typed.
    return anyOf([escaped(trim(password)), trim(password), password], async (form) => {
      const digest = await iterate('md5', 2 ** costOf(hash) + 1, salt, Buffer.from(form));
      return timingSafeEqual(Buffer.from(encode(digest)), expected);
    });
  },
  trims,
};

/** From 6.8 on: `$wp`, then bcrypt of a keyed digest, which gets around bcrypt's 72 bytes. */
export const wordpressBcrypt: Scheme = {
  prefix: /^\$wp\$/,
  parse: (hash) => `$wp${bcrypt.parse(hash.slice(3))}`,
  kind: () => 'wordpress-bcrypt',
  matches: (password, hash) =>
    anyOf([addSlashes(trim(password)), trim(password)], (form) =>
      bcrypt.matches(createHmac('sha384', 'wp-sha384').update(form).digest('base64'), hash.slice(3)),
    ),
  trims,
};

async function anyOf(forms: string[], matches: (form: string) => Promise<boolean>): Promise<boolean> {
  for (const form of new Set(forms)) if (await matches(form)) return true;
  return false;
}

/** PHP's, which leaves Unicode's other spaces alone. The look-behind tries each run of spaces only once. */
function trim(password: string): string {
  return password.replace(/^[ \t\n\r\0\v]+|(?<![ \t\n\r\0\v])[ \t\n\r\0\v]+$/g, '');
}

function trims(password: string): boolean {
  return trim(password) !== password;
}

/** WordPress hashes what a form sent with these slashes in it, and what a program gave it without. */
function addSlashes(password: string): string {
  return password.replace(/['"\\]/g, '\\$&');
}

/** phpBB does this to all that a form sends. */
function escapeHtml(password: string): string {
  return password.replace(/[&"<>]/g, (character) => HTML_ENTITIES[character] ?? character);
}

function costOf(hash: string): number {
  return ALPHABET.indexOf(hash.charAt(3));
}

/** Six bits to a character, the lowest first. */
function encode(digest: Buffer): string {
  let text = '';
  for (let bit = 0; bit < digest.length * 8; bit += 6) {
    const pair = (digest[bit >> 3] ?? 0) | ((digest[(bit >> 3) + 1] ?? 0) << 8);
    text += ALPHABET.charAt((pair >> (bit % 8)) & 63);
  }
  return text;
}
