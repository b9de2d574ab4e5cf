import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  acceptsPassword,
  hashKind,
  isBareDigest,
  isOwnHash,
  isWrapped,
  parseFormula,
  parseHash,
} from '../../src/server/passwords/hashes/index.js';
import { outcome, useHufu } from '../support/hufu.js';
import { exportAll } from './fixtures.js';
import { FORMULAS, hashNamed, PASSWORD, VECTORS } from './hashes-vectors.js';

const FROM_FORMULAS = FORMULAS.map(({ formula, row, cell }) => ({
  name: formula,
  kind: 'formula',
  hash: parseFormula(formula).hashOf(cell, (column) => row[column]),
  password: PASSWORD,
}));
const ALL = [...VECTORS, ...FROM_FORMULAS];

describe("another system's hash", () => {
  // The tests guess wrong more often than one address may.
  const hufu = useHufu({ env: { HUFU_THROTTLE_ADDRESS: '1000' } });
  const exported = async (account) => (await exportAll(hufu)).find(({ username }) => username === account).passwordHash;
  const login = (account, password) => outcome(hufu.client.login({ account, password }));
  let made = 0;

  async function importUser(passwordHash) {
    const username = `moved${++made}`;
    expect((await hufu.root.admin.importUsers({ users: [{ username, passwordHash }] })).problems).toEqual([]);
    return username;
  }

  it.each(ALL)('in $name survives an export, signs in, and is then replaced', async ({ hash, kind, password }) => {
    const stored = await exported(await importUser(hash));
    expect(hashKind(stored)).toBe(kind);
    expect(isWrapped(stored)).toBe(isBareDigest(parseHash(hash)));

    const account = await importUser(stored);
    expect(await login(account, `${password}x`)).toBe('CREDENTIALS_INVALID');
    expect(await exported(account)).toBe(stored);
    expect(await login(account, password)).toBe('OK');
    await expect.poll(() => exported(account), { timeout: 30_000 }).toSatisfy(isOwnHash);
    expect(await login(account, password)).toBe('OK');
  });

  it.each(["Django's md5", "Django's unsalted sha1", "Spring's {SHA-256}"])(
    'in %s is never stored bare',
    async (name) => {
      const hash = hashNamed(name);
      await importUser(hash);
      const rows = await hufu.server.core.database.db.selectFrom('users').selectAll().execute();
      expect(JSON.stringify([rows, hufu.logs])).not.toContain(hash.slice(-32));
    },
  );

  it('counts against the limit of digests in a call, however it is spelled', async () => {
    const passwordHash = hashNamed("Django's md5");
    const users = Array.from({ length: 101 }, (_, n) => ({ username: `many${n}`, passwordHash }));
    await expect(hufu.root.admin.importUsers({ users })).rejects.toThrow(/over 100/);
  });

  it.each(["WordPress's $P$", "WordPress's $wp$"])(
    'in %s overlooks spaces around the password, and does not make them a part of it',
    async (name) => {
      const account = await importUser(hashNamed(name));
      expect(await login(account, ` ${PASSWORD} `)).toBe('OK');
      expect(await login(account, `${PASSWORD}\u3000`)).toBe('CREDENTIALS_INVALID');
      expect(await login(account, PASSWORD)).toBe('OK');
      await expect.poll(() => exported(account), { timeout: 30_000 }).toSatisfy(isOwnHash);
    },
  );

  it("that is Django's mark for no password lets nobody in", async () => {
    const mark = '!cA3DpFSlj14lM5hvhDlRSarGIIVavM5Os1fPEHUk';
    const account = await importUser(mark);
    expect(await exported(account)).toBe('');
    expect(await login(account, mark)).toBe('CREDENTIALS_INVALID');
  });
});

describe('trying a password before the import', () => {
  it.each(ALL)('works on $name', async ({ hash, password }) => {
    const parsed = parseHash(hash);
    expect(parseHash(parsed)).toBe(parsed);
    expect(await acceptsPassword(parsed, password.normalize('NFD'), '')).toBe(true);
    expect(await acceptsPassword(parsed, 'guess', '')).toBe(false);
  });

  it('takes the spaces as typed where phpass did', async () => {
    // passlib's phpass, which does not trim.
    expect(await acceptsPassword('$P$6Dd8HVP9OmnWbRM6DDaeOnwUqIdCkS1', ' wide-open-7 ', '')).toBe(true);
  });

  it('accepts nothing for a user without a password', async () => {
    expect(await acceptsPassword('', '', '')).toBe(false);
  });

  it("lets other work run during phpass's loop", async () => {
    let turns = 0;
    const count = () => {
      turns++;
      next = setImmediate(count);
    };
    let next = setImmediate(count);
    await acceptsPassword(hashNamed("WordPress's $P$"), PASSWORD, '');
    clearImmediate(next);
    expect(turns).toBeGreaterThan(50);
  });
});

describe('a hash that cannot be checked', () => {
  const changed = (name, from, to) => hashNamed(name).replace(from, to);
  const SCRYPT = 'scrypt in PHC form';
  const MD5 = FORMULAS[0].cell;

  it.each([
    ['a bare MD5', MD5, /looks like MD5.*--hash-formula 'md5\(/],
    ['a bare SHA-1', MD5.padEnd(40, 'a'), /looks like SHA-1.*--hash-formula 'sha1\(/],
    ['a bare SHA-512', MD5.repeat(4), /looks like SHA-512.*--hash-formula 'sha512\(/],
    ["Spring's {noop}", '{noop}otter-ferry-19', /\{noop\}, a password in the clear/],
    ["Spring's {ldap}", '{ldap}{SSHA}igvD9lOiTXm16dmOw0YWRb9OjK2ThZvdQku2EQ==', /\{ldap\}, which Hufu does not read/],
    ['a password that begins with braces', '{otter}ferry-19', /^[^{]*no known hash[^{]*$/],
    ['a password after {bcrypt}', '{bcrypt}otter-ferry-19', /damaged Spring \{bcrypt\}/],
    ['a digest after bcrypt$', `bcrypt$${MD5}${MD5}`, /no known hash/],
    ['{pbkdf2} of another length', changed("Spring's {pbkdf2}", /..$/, ''), /damaged Spring \{pbkdf2\}/],
    ['{sha256} cut short', changed("Spring's {sha256}", /.{16}$/, ''), /damaged Spring \{sha256\}/],
    ["Werkzeug's old HMAC", `sha256$W2D3e8OnUiJWfRMA$${MD5}${MD5}`, /HMAC of Werkzeug/],
    ["Werkzeug's PBKDF2 without a cost", changed("Werkzeug's pbkdf2:sha1", ':1200', ''), /damaged Werkzeug/],
    ['PBKDF2 over MD5', changed("Werkzeug's pbkdf2:sha1", 'sha1', 'md5'), /digest other than/],
    ['PBKDF2 with a key of 4 bytes', changed("Werkzeug's pbkdf2:sha1", /.{32}$/, ''), /damaged PBKDF2/],
    ['PBKDF2 without iterations', changed("Django's pbkdf2_sha256", '$1200', '$0'), /damaged PBKDF2/],
    ['PBKDF2 whose key is not as long as it says', changed('PBKDF2 in PHC form', 'l=64', 'l=32'), /damaged PBKDF2/],
    ['a billion iterations', changed("Django's pbkdf2_sha256", '$1200', '$1000000000'), /too high/],
    [
      'many iterations for each of four blocks',
      changed('PBKDF2 in PHC form', 'sha512$i=1200', 'sha1$i=2000000'),
      /too high/,
    ],
    ['ASP.NET with 4 billion iterations', changed('ASP.NET Identity v3 with SHA-256', 'AACcQ', 'P///w'), /too high/],
    ['ASP.NET without a key', 'AQAAAAIAAAAyAAAAEOMwvh3+FZxqkdMBz2ekgGhwQ4A=', /damaged PBKDF2/],
    ["Django's scrypt without its salt", changed("Django's scrypt", '$seasalt', ''), /damaged Django scrypt/],
    ["Django's md5 cut short", changed("Django's md5", /.$/, ''), /has 31 hex digits, but md5 gives 32/],
    ['512 MiB of scrypt', changed(SCRYPT, 'ln=8,r=8,p=2', 'ln=19,r=8,p=1'), /too high/],
    ['many passes of scrypt', changed(SCRYPT, 'ln=8,r=8,p=2', 'ln=17,r=8,p=5'), /too high/],
    ['an N that is no power of two', changed("Werkzeug's scrypt", '32768', '32000'), /damaged scrypt/],
    ['an N too large for its r', changed(SCRYPT, 'ln=8,r=8', 'ln=16,r=1'), /damaged scrypt/],
    ['2^20 rounds of phpass', changed("WordPress's $P$", '$B', '$I'), /too high/],
    ['phpass cut short', changed("WordPress's $P$", /..$/, ''), /damaged phpass/],
    ['$wp$ at a cost of 31', changed("WordPress's $wp$", '$04$', '$31$'), /cost of 31/],
    ['a formula of a later version', `$formula$v=2$md5(password)$${MD5}`, /version/],
    ['a formula with a column left in it', `$formula$v=1$md5(password+salt)$${MD5}`, /damaged formula/],
    ['a formula without the password', `$formula$v=1$md5('a')$${MD5}`, /damaged formula/],
    ['a formula whose text is not encoded', `$formula$v=1$md5(password+'a+b')$${MD5}`, /damaged formula/],
    [
      'a formula nested too deep',
      `$formula$v=1$${'md5('.repeat(300)}password${')'.repeat(300)}$${MD5}`,
      /damaged formula/,
    ],
    [
      'an absurd cost inside a wrapped formula',
      `$formula$v=1$md5(password)$argon2id$v=19$m=4194304,t=1,p=1$c2FsdHNhbHQ$YC9+jJCrQhs5R6db7LlN8Q`,
      /too high/,
    ],
  ])('is refused if it is %s, and is not repeated', (_name, hash, message) => {
    expect(() => parseHash(hash)).toThrow(message);
    expect(() => parseHash(hash)).not.toThrow(hash.slice(-8));
  });

  it('is refused at the import, and never fails a login with an error', async () => {
    const isSlow = ({ name }) => /Spring('s| 5.8's) \{(bcrypt|pbkdf2|scrypt)|'s scrypt|v3 with SHA-256/.test(name);
    const damaged = fc
      .tuple(
        fc.constantFrom(...ALL.filter((vector) => !isSlow(vector)).map(({ hash }) => hash)),
        fc.nat(120),
        fc.nat(40),
        fc.constantFrom('', ..."01A/.$=,:%'()+{盐"),
      )
      .map(([hash, at, cut, put]) => hash.slice(0, at) + put + hash.slice(at + (cut % 2 ? 1 : cut)));
    const accepted = fc.sample(damaged, { seed: 5, numRuns: 2000 }).flatMap((hash) => {
      try {
        return parseHash(hash);
      } catch (error) {
        expect(error.violation, hash).toEqual({ field: 'password_hash', rule: 'malformed' });
        return [];
      }
    });
    expect(accepted.length).toBeGreaterThan(100);
    for (const hash of accepted) {
      expect(parseHash(hash)).toBe(hash);
      expect(await acceptsPassword(hash, 'guess', ''), hash).toBe(false);
    }
  });
});
