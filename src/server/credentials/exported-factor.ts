import { refused } from '../passwords/hashes/scheme.js';

// A confirmed second factor is exported in front of its user's password hash:
//
//   $totp$v=1$<encrypted secret>$<last step>$<recovery digests, joined by dots>$<password hash, or ! for none>
//
// Whatever copies the hash therefore copies the factor, and a server that knows no factors refuses the two together.
// The last part is never empty, so that text which was cut short cannot pass for a user without a password.

const MARK = '$totp$v=';
const HEAD = `${MARK}1$`;
const NO_PASSWORD = '!';

const SECRET = /1\.[\w-]{16}\.[\w-]{27}\.[\w-]{22}/.source;
const DIGESTS = /(?:[\w-]{43}(?:\.[\w-]{43}){0,9})?/.source;
const PARTS = new RegExp(String.raw`^(${SECRET})\$(\d{1,10})\$(${DIGESTS})\$(\S.*)$`);
/** The most that the column holds. */
const MAX_STEP = 2 ** 31 - 1;

export interface ExportedFactor {
  /** Encrypted. */
  secret: string;
  lastStep: number;
  recoveryDigests: string[];
}

/** Also if something stands before the factor: behind a `!`, it would be dropped as part of an unusable password. */
export function carriesFactor(text: string): boolean {
  return text.includes(MARK);
}

export function joinFactor(factor: ExportedFactor | null | undefined, hash: string): string {
  if (!factor) return hash;
  return HEAD + [factor.secret, factor.lastStep, factor.recoveryDigests.join('.'), hash || NO_PASSWORD].join('$');
}

/** Leaves the hash to `parseHash`. An error never repeats the text. */
export function splitFactor(given: string): { factor?: ExportedFactor; hash: string } {
  if (!carriesFactor(given)) return { hash: given };
  const text = given.trim();
  const isKnown = text.startsWith(HEAD);
  if (!isKnown && /^\$totp\$v=\d+\$/.test(text)) {
    throw refused('holds a second factor of a version that this Hufu does not read; upgrade it first');
  }
  const [, secret, step, digests, hash] = (isKnown && PARTS.exec(text.slice(HEAD.length))) || [];
  if (!secret || !hash || carriesFactor(hash) || Number(step) > MAX_STEP) {
    throw refused('holds a second factor that is damaged or was cut short; export the user again');
  }
  return { factor: { secret, lastStep: Number(step), recoveryDigests: digests ? digests.split('.') : [] }, hash };
}
