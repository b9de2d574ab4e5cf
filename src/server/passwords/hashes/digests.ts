import { createHash, timingSafeEqual } from 'node:crypto';
import { argon2 } from './argon2.js';
import { BCRYPT_INPUT_BYTES, bcrypt } from './bcrypt.js';
import { type Expression, evaluate, HEX_DIGITS, mapLeaves, spell, text, usesPassword } from './expression.js';
import { damaged, refused, type Scheme } from './scheme.js';
import { MAX_FORMULA_CHARACTERS, parseExpression } from './syntax.js';

// A fast digest is "bare" on its way in, and "wrapped" once stored: a head that says how the digest is taken, then the
// argon2id hash of the digest in lower-case hex.

export const MAX_SUFFIX_BYTES = 256;

const WRAPPED_SHA256 = /^\$sha256\$([\w-]*)(\$argon2id\$.+)$/;
const FORMULA_HEAD = '$formula$v=1$';
/** A hash that begins with `$` needs no second one to set it apart. */
const FORMULA = /^\$formula\$v=1\$([^$]+)\$\$?(.+)$/;
const BARE_FORMULA = /^\$formula\$[^$]+\$[^$]+\$[\da-f]+$/;
const ENCODED_TEXT = /^[\w.~!*()%-]*$/;

/** `$sha256$<base64url of the suffix>`, then the argon2id hash. */
export const wrappedSha256: Scheme = {
  prefix: /^\$sha256\$/,
  parse(hash) {
    const [, suffix, inner] = WRAPPED_SHA256.exec(hash) ?? [];
    if (suffix === undefined || !inner || Buffer.byteLength(suffix, 'base64url') > MAX_SUFFIX_BYTES) {
      throw damaged('wrapped SHA-256');
    }
    return `$sha256$${suffix}${argon2.parse(inner)}`;
  },
  kind: () => 'sha256',
  matches(password, hash) {
    const [, suffix = '', inner = ''] = WRAPPED_SHA256.exec(hash) ?? [];
    return argon2.matches(createHash('sha256').update(password).update(suffix, 'base64url').digest('hex'), inner);
  },
};

/** `$formula$v=1$<the formula, with text in place of its columns>`, then a bare digest, its wrapping, or bcrypt. */
export const formula: Scheme = {
  prefix: /^\$formula\$/,
  parse(hash) {
    const { expression, result } = readFormula(hash);
    if (expression.type !== 'bcrypt' && result.startsWith('$argon2id$')) {
      return headOf(expression) + argon2.parse(result);
    }
    return writeFormula(expression, result);
  },
  kind: () => 'formula',
  async matches(password, hash) {
    const { expression, result } = readFormula(hash);
    const { type, terms } = expression;
    if (type === 'bcrypt') return bcrypt.matches(evaluate(terms, password), result);
    const digest = evaluate([{ type, terms }], password);
    if (argon2.prefix.test(result)) return argon2.matches(digest, result);
    return timingSafeEqual(Buffer.from(digest), Buffer.from(result));
  },
};

/** Joins a formula without columns to the digest or the bcrypt hash that it gave. */
export function writeFormula(expression: Expression, result: string): string {
  const { type, terms } = expression;
  if (type === 'bcrypt') {
    const before = evaluate(terms.slice(0, terms.findIndex(usesPassword)), '');
    if (Buffer.byteLength(before) >= BCRYPT_INPUT_BYTES) {
      throw refused(
        `would accept any password: bcrypt reads ${BCRYPT_INPUT_BYTES} bytes, and the password starts after them`,
      );
    }
    if (!bcrypt.prefix.test(result)) throw refused('is not the bcrypt hash that the formula gives');
    return (spell(expression) === 'bcrypt(password)' ? '' : headOf(expression)) + bcrypt.parse(result);
  }
  if (!isHex(result) || result.length !== HEX_DIGITS[type]) {
    const found = isHex(result) ? `has ${result.length} hex digits` : 'is not in hex';
    throw refused(`${found}, but ${type} gives ${HEX_DIGITS[type]} hex digits`);
  }
  return `${headOf(expression)}$${result.toLowerCase()}`;
}

function headOf(expression: Expression): string {
  const spelled = spell(expression);
  if (spelled.length > MAX_FORMULA_CHARACTERS) {
    throw refused(`has a formula of over ${MAX_FORMULA_CHARACTERS} characters, once its salts are filled in`);
  }
  return FORMULA_HEAD + spelled;
}

function readFormula(hash: string): { expression: Expression; result: string } {
  if (!hash.startsWith(FORMULA_HEAD)) throw refused('is a formula hash of a version that this Hufu does not read');
  const [, source = '', result = ''] = FORMULA.exec(hash) ?? [];
  try {
    const expression = mapLeaves(parseExpression(source), (leaf) => {
      if (leaf.type === 'password') return leaf;
      if (leaf.type === 'column' || !ENCODED_TEXT.test(leaf.text)) throw new URIError();
      return text(decodeURIComponent(leaf.text));
    });
    return { expression, result: result.includes('$') ? `$${result}` : result };
  } catch {
    throw refused('has a damaged formula; it may hold only functions, password and quoted, percent-encoded text');
  }
}

export function isHex(text: string): boolean {
  return /^[\da-f]+$/i.test(text);
}

/** Whether it is 64 hex digits without a formula, which `sha256_suffix` applies to. */
export function isBareSha256(hash: string): boolean {
  return hash.length === HEX_DIGITS.sha256 && isHex(hash);
}

/** Whether a parsed hash must be wrapped before it is stored. */
export function isBareDigest(hash: string): boolean {
  return isBareSha256(hash) || BARE_FORMULA.test(hash);
}

export function isWrapped(stored: string): boolean {
  return wrappedSha256.prefix.test(stored) || (formula.prefix.test(stored) && stored.includes('$argon2id$'));
}

/** The two parts of a bare digest's wrapped form: its head, and the hex digits that argon2id is to hash. */
export function splitDigest(hash: string, sha256Suffix: string): { head: string; hex: string } {
  if (isBareSha256(hash)) {
    return { head: `$sha256$${Buffer.from(sha256Suffix).toString('base64url')}`, hex: hash.toLowerCase() };
  }
  const end = hash.lastIndexOf('$');
  return { head: hash.slice(0, end), hex: hash.slice(end + 1) };
}
