import { describe, expect, it } from 'vitest';
import { UsageError } from '../../src/protocol/errors.js';
import { acceptsPassword, isWrapped, parseFormula, parseHash } from '../../src/server/passwords/hashes/index.js';
import { Passwords } from '../../src/server/passwords/passwords.js';
import { outcome } from '../support/hufu.js';
import { DIGEST, HASH, PHP, sha256 } from './fixtures.js';
import { DECOMPOSED, FORMULAS, hashNamed } from './hashes-vectors.js';

const MD5 = FORMULAS[0].cell;
const hashOf = (formula, cell, salt = '007314') => parseFormula(formula).hashOf(cell, () => salt);

describe('a formula', () => {
  it.each([
    "md5(md5(password)+salt+'a b')",
    ' MD5 ( Md5( Password ) + salt + "a b" ) ',
    'md5（md5（password）＋salt＋‘a b’）',
    'ｍｄ５(md5(密码)\u3000+salt+“a b”)',
    'md5(md5(password)+`salt`+”a b”)',
    `'md5(md5(password)+salt+"a b")'`,
    "upper(md5(md5(password)+salt+'a b'))",
  ])('means the same when it is typed as %s', (typed) => {
    expect(parseFormula(typed).columns).toEqual(['salt']);
    expect(hashOf(typed, ` ${MD5.toUpperCase()} `)).toBe(`$formula$v=1$md5(md5(password)+'007314'+'a%20b')$${MD5}`);
  });

  it('names each column once, as it was typed', () => {
    const { columns } = parseFormula('SHA-256(Password Salt+password+盐值+sha_1(盐值+`salt (old)`)+"id")');
    expect(columns).toEqual(['Password Salt', '盐值', 'salt (old)']);
  });

  it.each([
    ['', /character 1: a function must enclose/],
    ['password+salt', /character 1: a function must enclose/],
    ['md5(password)+salt', /character 14: nothing may follow/],
    ['md5(md5(password)+salt', /character 23: a bracket is not closed/],
    ['md5(password, salt)', /character 13: a \+ or a closing bracket/],
    ['md5(md5(password).salt)', /character 18: a \+ or a closing bracket/],
    ['md5(password+)', /character 14: password, a column/],
    ["md5(password+'pepper)", /character 14: a quotation mark is not closed/],
    ['md5(sm3(password))', /character 5: the function is unknown/],
    ['constructor(password)', /character 1: the function is unknown/],
    ['md5(bcrypt(password))', /character 5: bcrypt can only be the outermost/],
    ['md5(upper(password))', /character 5: upper takes one digest/],
    ['md5($password.$salt)', /must use the word password/],
    ["md5('password')", /must use the word password/],
    [`md5(password+'${'pepper'.repeat(200)}')`, /over 1024 characters/],
  ])('is refused with the place and the cause: %#', (typed, message) => {
    expect(() => parseFormula(typed)).toThrow(UsageError);
    expect(() => parseFormula(typed)).toThrow(message);
    expect(() => parseFormula(typed)).not.toThrow('pepper');
  });

  it('gives no password for an empty cell', () => {
    expect(hashOf('md5(password+salt)', ' ')).toBe('');
  });

  it('leaves a hash of another kind alone, as in a table that is half migrated', () => {
    const [argon2, phpass] = [PHP.argon2id.hash, hashNamed("WordPress's $P$")];
    for (const cell of [HASH, argon2, phpass]) expect(hashOf('md5(password+salt)', cell)).toBe(cell);
    expect(hashOf('bcrypt(sha256(password))', argon2)).toBe(argon2);
  });

  it('adds nothing to plain bcrypt', () => {
    expect(hashOf('bcrypt(password)', HASH)).toBe(HASH);
  });

  it.each([
    ['a digest of another length', 'md5(password)', DIGEST.hash, '', /has 64 hex digits, but md5 gives 32/],
    ['a digest where bcrypt is due', 'bcrypt(sha256(password))', DIGEST.hash, '', /is not the bcrypt hash/],
    ['a password in the clear', 'md5(password)', 'otter-ferry-19', '', /no known hash/],
    ['a salt of a kilobyte', 'md5(password+salt)', MD5, 'x'.repeat(1024), /over 1024 characters/],
    [
      "a salt that fills bcrypt's 72 bytes",
      'bcrypt(salt+password)',
      HASH,
      '盐'.repeat(24),
      /would accept any password/,
    ],
    ['a digest that fills them', 'bcrypt(sha512(salt)+password)', HASH, 'x', /would accept any password/],
  ])('refuses a row with %s', (_name, formula, cell, salt, message) => {
    const violation = { field: 'password_hash', rule: 'malformed' };
    expect(() => hashOf(formula, cell, salt)).toThrow(
      expect.objectContaining({ violation, message: expect.stringMatching(message) }),
    );
  });

  it('accepts a password that the old system hashed decomposed', async () => {
    expect(await acceptsPassword(hashOf('md5(password)', DECOMPOSED.cell), DECOMPOSED.password, '')).toBe(true);
  });

  it('is not changed by the SHA-256 suffix, which only a digest without a formula takes', async () => {
    const { password, hash } = DIGEST;
    expect(await acceptsPassword(hashOf('sha256(password)', hash), password, '盐')).toBe(true);
    expect(await acceptsPassword(hash, password, '盐')).toBe(false);
    expect(await acceptsPassword(sha256(`${password}盐`).toUpperCase(), password, '盐')).toBe(true);
  });
});

describe('a wrapped digest', () => {
  const passwords = new Passwords();
  const bare = hashOf('md5(password+salt)', MD5);
  const givenUp = { isWaiting: false };

  it('keeps the form of the first release for SHA-256 with a suffix', async () => {
    const stored = await passwords.wrap(DIGEST.hash, 'a');
    expect(stored).toMatch(/^\$sha256\$YQ\$argon2id\$/);
    expect(await passwords.isWrapOf(stored, DIGEST.hash.toUpperCase(), 'a')).toBe(true);
    expect(await passwords.isWrapOf(stored, DIGEST.hash, '', givenUp)).toBe(false);
  });

  it('is known for the wrapping of its own digest, and of no other', async () => {
    const stored = await passwords.wrap(bare, '');
    expect([isWrapped(bare), isWrapped(stored), parseHash(stored)]).toEqual([false, true, stored]);
    expect(await passwords.isWrapOf(stored, bare, '')).toBe(true);
    expect(await passwords.isWrapOf(stored, hashOf('md5(password+salt)', DECOMPOSED.cell), '')).toBe(false);
    expect(await outcome(passwords.isWrapOf(stored, bare, '', givenUp))).toBe('UNAVAILABLE');
  });

  it('is told from one of another formula or salt without hashing', async () => {
    const stored = await passwords.wrap(bare, '');
    for (const other of [hashOf('md5(salt+password)', MD5), hashOf('md5(password+salt)', MD5, '7314'), HASH, '']) {
      expect(await passwords.isWrapOf(stored, other, '', givenUp)).toBe(false);
    }
  });

  it('does not take the digest itself for the password', async () => {
    const stored = await passwords.wrap(hashOf('md5(password)', MD5), '');
    expect(await passwords.check(MD5, stored)).toBe('wrong');
  });
});
