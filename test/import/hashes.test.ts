import * as argon2 from '@node-rs/argon2';
import * as bcrypt from '@node-rs/bcrypt';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseHash } from '../../src/server/passwords/hashes/index.js';
import { Passwords } from '../../src/server/passwords/passwords.js';
import { outcome, useHufu } from '../support/hufu.js';
import { DIGEST, exportAll, HASH, PHP, sha256 } from './fixtures.js';

const ARGON2 = PHP.argon2id.hash;
const withCost = (cost) => ARGON2.replace('m=1024,t=1,p=1', cost);

describe('an imported hash', () => {
  const hufu = useHufu();
  const CHEAP = { memoryCost: 64, timeCost: 1 };
  const password = PHP.bcrypt.password;
  let made = 0;

  it.each([
    ['$2y$ from PHP', PHP.bcrypt],
    ['$2y$ of a password typed decomposed', PHP.decomposed],
    ['$2y$ of a password over 72 bytes', PHP.long],
    ['$2a$', { password, hash: HASH.replace('2y', '2a') }],
    ['$2b$', { password, hash: bcrypt.hashSync(password, 4) }],
    ["bcrypt with Spring's prefix", { password, hash: `{bcrypt}${HASH}` }],
    ['argon2id from PHP', PHP.argon2id],
    ['argon2i from PHP', PHP.argon2i],
    ['argon2 with its costs in another order', { ...PHP.argon2id, hash: withCost('m=1024,p=1,t=1') }],
    [
      'argon2d without a version',
      { password, hash: argon2.hashSync(password, { ...CHEAP, algorithm: 0, version: 0 }).replace('$v=16', '') },
    ],
    ['SHA-256', DIGEST],
    ['SHA-256 in capitals', { ...DIGEST, hash: DIGEST.hash.toUpperCase() }],
    ['SHA-256 with a suffix', { password, hash: sha256(`${password}$盐 1`), suffix: '$盐 1' }],
  ])('in %s signs in, and becomes argon2id at that login', async (_kind, { password, hash, suffix }) => {
    const account = `hashed${++made}`;
    const stored = async () => (await exportAll(hufu)).find(({ username }) => username === account).passwordHash;
    const login = (typed) => outcome(hufu.client.login({ account, password: typed }));
    await hufu.root.admin.importUsers({ users: [{ username: account, passwordHash: hash }], sha256Suffix: suffix });
    const imported = await stored();

    expect(await login(hash)).toBe('CREDENTIALS_INVALID');
    expect(await stored()).toBe(imported);
    expect(await login(password)).toBe('OK');
    await expect.poll(stored, { timeout: 30_000 }).toMatch(/^\$argon2id\$v=19\$m=19456,t=2,p=1\$/);
    expect(await login(password)).toBe('OK');
  });

  it('in SHA-256 is never stored bare', async () => {
    await hufu.root.admin.importUsers({ users: [{ username: 'wrapped', passwordHash: ` ${DIGEST.hash} ` }] });
    const rows = await hufu.server.core.database.db.selectFrom('users').selectAll().execute();
    expect(rows.find(({ username }) => username === 'wrapped').password_hash).toMatch(/^\$sha256\$\$argon2id\$/);
    expect(JSON.stringify([rows, hufu.logs])).not.toContain(DIGEST.hash);
  });
});

describe('checking a hash before it is imported', () => {
  it.each([
    ['a password in the clear', 'otter-ferry-19', /no known hash/],
    ['MD5', DIGEST.hash.slice(0, 32), /looks like MD5/],
    ['the broken $2x$', HASH.replace('2y', '2x'), /no known hash/],
    ['bcrypt cut short', HASH.slice(0, 50), /damaged bcrypt/],
    ['bcrypt with spare bits set', `${HASH.slice(0, -1)}H`, /damaged bcrypt/],
    ['a bcrypt cost of 31', HASH.replace('$04$', '$31$'), /cost of 31/],
    ['a bcrypt cost of 3', HASH.replace('$04$', '$03$'), /cost of 3,/],
    ['4 GiB of argon2', withCost('m=4194304,t=1,p=1'), /too high/],
    ['many passes over much memory', withCost('m=262144,t=5,p=1'), /too high/],
    ['a million passes', withCost('m=8,t=1000000,p=1'), /too high/],
    ['no passes', withCost('m=1024,t=0,p=1'), /damaged argon2/],
    ['an absurd cost inside a wrapped digest', `$sha256$${withCost('m=4194304,t=1,p=1')}`, /too high/],
  ])('refuses %s, without repeating it', (_kind, hash, message) => {
    expect(() => parseHash(hash)).toThrow(message);
    expect(() => parseHash(hash)).not.toThrow(hash);
  });

  it('lets nothing through that would make a login fail with an error', async () => {
    const passwords = new Passwords();
    const damaged = fc
      .tuple(
        fc.constantFrom(HASH, ARGON2, `$sha256$YQ${ARGON2}`),
        fc.nat(100),
        fc.nat(40),
        fc.constantFrom('', ...'01A/.$=,_'),
      )
      .map(([hash, at, cut, put]) => hash.slice(0, at) + put + hash.slice(at + (cut % 2 ? 1 : cut)));
    const sized = fc.tuple(fc.nat(70), fc.nat(70), fc.nat(40), fc.nat(4)).map(([salt, digest, m, p]) => {
      const bytes = (length) => Buffer.alloc(length, 7).toString('base64').replaceAll('=', '');
      return `$argon2id$v=19$m=${m},t=1,p=${p}$${bytes(salt)}$${bytes(digest)}`;
    });
    const accepted = fc.sample(fc.oneof(damaged, sized), { seed: 5, numRuns: 1000 }).flatMap((hash) => {
      try {
        return parseHash(hash);
      } catch {
        return [];
      }
    });
    expect(accepted.length).toBeGreaterThan(100);
    for (const hash of accepted) expect(await passwords.check('guess', hash), hash).toBe('wrong');
  });
});

describe('wrapping digests', () => {
  it('leaves the queue to logins, and stops once nobody waits for it', async () => {
    const passwords = new Passwords();
    const importer = { isWaiting: true };
    const wraps = Array.from({ length: 300 }, () => outcome(passwords.wrap(DIGEST.hash, '', importer)));
    await wraps[0];
    expect(passwords.waiting).toBe(0);
    expect(await passwords.check(PHP.bcrypt.password, HASH)).toBe('outdated');
    importer.isWaiting = false;
    const outcomes = await Promise.all(wraps);
    expect([outcomes[0], outcomes.at(-1)]).toEqual(['OK', 'UNAVAILABLE']);
  });
});
