import { UsageError } from '../../../protocol/errors.js';
import { type Digest, type Expression, HEX_DIGITS, PASSWORD, type Term, text, usesPassword } from './expression.js';

/** It also bounds the depth of the nesting, and the work at a login. */
export const MAX_FORMULA_CHARACTERS = 1024;

const EXAMPLE = 'md5(md5(password)+salt)';

// Each sign comes in the forms that a Chinese keyboard or a word processor gives it.
const OPEN = /[(（]/y;
const CLOSE = /[)）]/y;
const PLUS = /[+＋]/y;
const QUOTED = /'[^']*'|"[^"]*"|[‘’][^‘’]*[‘’]|[“”][^“”]*[“”]|＇[^＇]*＇|＂[^＂]*＂/y;
const QUOTE = /['"‘’“”＇＂`]/y;
const BACKQUOTED = /`[^`]+`/y;
const NAME = /[^()（）+＋'"‘’“”＇＂`,，|]+/y;
const SPACE = /\s*/y;

/** An error gives the position and the cause. It repeats nothing of the formula, whose text may be a secret. */
export function parseExpression(source: string): Expression {
  if (source.length > MAX_FORMULA_CHARACTERS) {
    throw new UsageError(`the hash formula is over ${MAX_FORMULA_CHARACTERS} characters`);
  }
  const expression = new Parser(source).formula();
  if (!expression.terms.some(usesPassword)) {
    throw new UsageError(`the hash formula must use the word password, joined to the rest with +, as in ${EXAMPLE}`);
  }
  return expression;
}

class Parser {
  /** Always at a token, or at the end. */
  #at = 0;

  constructor(private readonly source: string) {
    this.#take(SPACE);
  }

  formula(): Expression {
    const start = this.#at;
    const name = this.#take(NAME);
    if (!name || !this.#take(OPEN))
      throw this.#error(`a function must enclose the whole formula, as in ${EXAMPLE}`, start);
    const call = functionNamed(name) === 'bcrypt' ? this.#bcrypt() : this.#call(name, start);
    if (this.#at < this.source.length) throw this.#error('nothing may follow the outermost function');
    // The case of the stored digest does not matter.
    return (call.type === 'upper' ? call.terms[0] : call) as Expression;
  }

  #bcrypt(): Expression {
    return { type: 'bcrypt', terms: this.#terms() };
  }

  #call(name: string, start: number): Extract<Term, { terms: Term[] }> {
    const type = functionNamed(name);
    if (type === 'bcrypt') throw this.#error('bcrypt can only be the outermost function', start);
    if (type !== 'upper' && !isDigest(type)) {
      throw this.#error('the function is unknown; use md5, sha1, sha256, sha512, upper or bcrypt', start);
    }
    const terms = this.#terms();
    if (type === 'upper' && !(terms.length === 1 && terms.every((term) => isDigest(term.type)))) {
      throw this.#error('upper takes one digest, as in upper(md5(password))', start);
    }
    return { type, terms };
  }

  /** Up to and including the closing bracket. */
  #terms(): Term[] {
    const terms = [this.#term()];
    while (this.#take(PLUS)) terms.push(this.#term());
    if (this.#take(CLOSE)) return terms;
    throw this.#error(
      this.#at < this.source.length ? 'a + or a closing bracket is expected' : 'a bracket is not closed',
    );
  }

  #term(): Term {
    const start = this.#at;
    const quoted = this.#take(QUOTED);
    if (quoted) return text(quoted.slice(1, -1));
    const backquoted = this.#take(BACKQUOTED);
    if (backquoted) return { type: 'column', name: backquoted.slice(1, -1) };
    if (this.#take(QUOTE)) throw this.#error('a quotation mark is not closed', start);

    const name = this.#take(NAME)?.trim();
    if (!name) throw this.#error('password, a column, quoted text or a function is expected');
    if (this.#take(OPEN)) return this.#call(name, start);
    return /^(?:password|密码)$/.test(fold(name)) ? PASSWORD : { type: 'column', name };
  }

  #take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const token = pattern.exec(this.source)?.[0];
    if (!token) return undefined;
    this.#at += token.length;
    this.#take(SPACE);
    return token;
  }

  #error(cause: string, at = this.#at): UsageError {
    const position = [...this.source.slice(0, at)].length + 1;
    return new UsageError(`the hash formula is wrong at character ${position}: ${cause}`);
  }
}

function fold(name: string): string {
  return name.normalize('NFKC').trim().toLowerCase();
}

function functionNamed(name: string): string {
  return fold(name).replace(/[-_ ]/g, '');
}

function isDigest(name: string): name is Digest {
  return Object.hasOwn(HEX_DIGITS, name);
}
