import { argon2 } from './argon2.js';
import { fromAspNet } from './aspnet.js';
import { bcrypt } from './bcrypt.js';
import { betterAuthScrypt, fromBetterAuth } from './better-auth.js';
import { formula, isBareSha256, isHex, wrappedSha256, writeFormula } from './digests.js';
import { HEX_DIGITS, PASSWORD, text } from './expression.js';
import { pbkdf2 } from './pbkdf2.js';
import { fromDjango, fromWerkzeug } from './python.js';
import { refused, type Scheme } from './scheme.js';
import { scrypt } from './scrypt.js';
import { fromSpring, springSha256 } from './spring.js';
import { phpass, wordpressBcrypt } from './wordpress.js';

/** Every form that is stored, the most common first. A special case stands before its general form. */
const SCHEMES = [
  bcrypt,
  argon2,
  wrappedSha256,
  formula,
  pbkdf2,
  betterAuthScrypt,
  scrypt,
  phpass,
  wordpressBcrypt,
  springSha256,
];

/** The longest formula, wrapped in the longest argon2 hash, has under 1,300. */
const MAX_HASH_CHARACTERS = 2048;

const GUESSES = new Map([
  [HEX_DIGITS.md5, { name: 'MD5', example: 'md5(md5(password)+salt)' }],
  [HEX_DIGITS.sha1, { name: 'SHA-1', example: 'sha1(salt+password)' }],
  [HEX_DIGITS.sha512, { name: 'SHA-512', example: 'sha512(password+salt)' }],
]);

/**
 * Returns a hash in the form that is stored, a bare digest, or '' for no password. Parsing the result again changes
 * nothing. An error never repeats the text.
 */
export function parseHash(given: string): string {
  const hash = trimHash(given);
  // `!` is Django's mark for a user who cannot sign in with a password.
  if (!hash || hash.startsWith('!')) return '';
  if (isBareSha256(hash)) return hash;
  return findScheme(hash)?.parse(hash) ?? parseForeign(hash);
}

/** Comes before any pattern is tried on the text. */
export function trimHash(given: string): string {
  const hash = given.trim();
  if (hash.length > MAX_HASH_CHARACTERS) throw refused(`is over ${MAX_HASH_CHARACTERS} characters`);
  return hash;
}

/** Other systems' spellings are rewritten as a stored form, and then held to its limits. */
function parseForeign(given: string): string {
  const hash = fromSpring(given) ?? fromDjango(given) ?? fromWerkzeug(given) ?? fromAspNet(given) ?? '';
  const scheme = findScheme(hash);
  if (scheme) return scheme.parse(hash);
  if (fromBetterAuth(given)) {
    throw refused(
      'is salt:key in hex, which does not name its algorithm; ' +
        'if better-auth made it, add --hash-formula better-auth, and check that with --try USER',
    );
  }
  const guess = isHex(given) && GUESSES.get(given.length);
  if (!guess) throw refused('is no known hash; docs/import.md lists the kinds that are read');
  throw refused(
    `is no known hash (it looks like ${guess.name}); say how it was made, such as --hash-formula '${guess.example}'`,
  );
}

/** A short name for a parsed hash's kind, which holds nothing of its salt or digest. */
export function hashKind(hash: string): string {
  if (!hash) return 'none';
  return isBareSha256(hash) ? 'sha256' : schemeOf(hash).kind(hash);
}

/** Checks a password against any parsed hash as a login would, but outside the server's queue. */
export async function acceptsPassword(hash: string, password: string, sha256Suffix = ''): Promise<boolean> {
  if (!hash) return false;
  const described = isBareSha256(hash)
    ? writeFormula({ type: 'sha256', terms: [PASSWORD, text(sha256Suffix)] }, hash)
    : hash;
  return (await matchingForm(password, described)) !== undefined;
}

/** The Unicode form of the password that a stored hash matches, if any. */
export async function matchingForm(password: string, stored: string): Promise<string | undefined> {
  const scheme = schemeOf(stored);
  const composed = password.normalize('NFC');
  if (await scheme.matches(composed, stored)) return composed;
  // Another system hashed whatever form the keyboard produced.
  const other = password === composed ? password.normalize('NFD') : password;
  return other !== composed && (await scheme.matches(other, stored)) ? other : undefined;
}

export function schemeOf(stored: string): Scheme {
  const scheme = findScheme(stored);
  if (!scheme) throw new Error('a stored password hash is of a kind that this version does not know');
  return scheme;
}

function findScheme(hash: string): Scheme | undefined {
  return SCHEMES.find(({ prefix }) => prefix.test(hash));
}
