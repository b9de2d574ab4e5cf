import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import type { UserRecord } from '../../src/protocol/gen/hufu/auth/v1/admin.js';
import { API_KEY, ENCRYPTION_KEY, PASSWORD } from '../support/credentials.js';
import { outcome, startHufu, untilTheEnd, useHufu } from '../support/hufu.js';
import { runHufu } from '../support/processes.js';
import { createEnrolled, issueCode, totpAt } from '../support/second-factor.js';
import { DIGEST, exportAll, HASH, PHP, table, useFolder } from './fixtures.js';
import { readUsers } from './reading.js';

const OTHER_KEY = 'another-encryption-key-that-only-the-tests-know-0123';

const folder = useFolder();
const source = useHufu({ demoUsers: false });
const destination = (options) => untilTheEnd(startHufu({ demoUsers: false, clock: source.clock, ...options }));
const users = ({ target }, args, options) =>
  runHufu(['users', ...args], { HUFU_GRPC_TARGET: target, HUFU_API_KEY: API_KEY }, options);
const login = (hufu, { username }, otp) => outcome(hufu.client.login({ account: username, password: PASSWORD, otp }));
const recordOf = async (hufu, user) => (await exportAll(hufu)).find(({ id }) => id === user.id);
const fileOf = (...hashes) => folder.save(table([['username', 'password'], ...hashes.map((it, at) => [`u${at}`, it])]));

let lin: Awaited<ReturnType<typeof createEnrolled>>;
/** Lin as ExportUsers gives her, and the part of it that stands before the hash. */
let record: UserRecord;
let prefix: string;

beforeAll(async () => {
  lin = await createEnrolled(source, { username: 'lin' });
  await source.createUser({ username: 'plain' });
  record = await recordOf(source, lin);
  prefix = record.passwordHash.slice(0, record.passwordHash.indexOf('$argon2id$'));
});

describe('the export and import commands', () => {
  it.each(['csv', 'tsv', 'jsonl'])('move a second factor in a .%s file, and never show it', async (format) => {
    const file = join(folder.path, `users.${format}`);
    const exported = await users(source, ['export', file]);
    expect(exported.stderr).toMatch(/second factor of 1 user, .* needs this server's HUFU_ENCRYPTION_KEY/);
    expect(readFileSync(file, 'utf8')).not.toContain(lin.secret);

    const hufu = await destination();
    const { stdout } = await users(hufu, ['import', file, '--json']);
    expect(JSON.parse(stdout)).toMatchObject({ withSecondFactor: 1, hashKinds: { argon2id: 2 }, warnings: [] });
    for (const part of prefix.split(/[$.]/).filter(({ length }) => length > 15)) expect(stdout).not.toContain(part);
    expect(await login(hufu, lin)).toBe('SECOND_FACTOR_REQUIRED');
    expect(await login(hufu, lin, lin.nextOtp())).toBe('OK');
    expect(await login(hufu, { username: 'plain' })).toBe('OK');
  });

  it('leave factors out on request, without the key, and say how many', async () => {
    const hufu = await destination({ env: { HUFU_ENCRYPTION_KEY: '' } });
    const { stdout } = await users(hufu, ['import', fileOf(record.passwordHash, HASH), '--without-second-factors']);
    expect(stdout).toContain('Warning: "password" shows a second factor for 1 user, which is not imported.');
    expect(await login(hufu, { username: 'u0' })).toBe('OK');
  });

  it('do not take the factors in a column without hashes for a reason to remove passwords', async () => {
    const hufu = await destination();
    await users(hufu, ['import', fileOf(prefix + HASH)]);
    const { stdout } = await users(hufu, ['import', fileOf(`${prefix}!`), '--update']);
    expect(stdout).toMatch(/Second factors: 1 user\.\n.*1 already there/s);
    expect((await exportAll(hufu))[0].passwordHash).toContain(HASH);
  });

  it('try the password behind a factor', async () => {
    const tried = await users(source, ['import', fileOf(prefix + HASH), '--try', 'u0'], { input: PHP.bcrypt.password });
    expect(tried.stdout).toContain('Line 2 (bcrypt) accepts the password');
  });
});

describe('ExportUsers and ImportUsers', () => {
  it.each(['embedded', undefined])('keep used steps and used recovery codes used (store: %s)', async (store) => {
    const [from, to] = [await destination({ store }), await destination({ store })];
    const user = await createEnrolled(from);
    const [otp, [used, unused]] = [user.nextOtp(), user.recoveryCodes];
    expect([await login(from, user, otp), await login(from, user, used)]).toEqual(['OK', 'OK']);

    await to.root.admin.importUsers({ users: await exportAll(from) });
    expect(await login(to, user, otp)).toBe('SECOND_FACTOR_INVALID');
    expect(await login(to, user, used)).toBe('SECOND_FACTOR_INVALID');
    expect(await login(to, user, unused)).toBe('OK');
  });

  it('move the factor of a user who has no password and no recovery code left', async () => {
    const hufu = await destination();
    const passwordHash = `${prefix.replace(/[^$]+\$$/, '$')}!`;
    await hufu.root.admin.importUsers({ users: [{ ...record, passwordHash }] });
    expect((await recordOf(hufu, lin)).passwordHash).toMatch(/^\$totp\$v=1\$[^$]+\$\d+\$\$!$/);
    const code = await issueCode(hufu, lin);
    expect(await outcome(hufu.client.login({ account: 'lin', code }))).toBe('SECOND_FACTOR_REQUIRED');
    expect(await outcome(hufu.client.login({ account: 'lin', code, otp: lin.nextOtp() }))).toBe('OK');
  });

  it('wrap a fast digest behind a factor, for a user who gets a new id', async () => {
    const hufu = await destination();
    await hufu.root.admin.importUsers({ users: [{ username: 'new', passwordHash: prefix + DIGEST.hash }] });
    expect((await exportAll(hufu))[0].passwordHash).toMatch(/^\$totp\$.*\$\$sha256\$/);
    const request = { account: 'new', password: DIGEST.password, otp: lin.nextOtp() };
    expect(await outcome(hufu.client.login(request))).toBe('OK');
  });

  it('leave out an enrolment that is not confirmed', async () => {
    const hufu = await destination();
    const { tokens } = await hufu.signIn(await hufu.createUser());
    await hufu.client.account.enrollTotp({ password: PASSWORD }, { accessToken: tokens.accessToken });
    expect((await exportAll(hufu))[0].passwordHash).toMatch(/^\$argon2id\$/);
  });

  it('store a secret from under the previous key under the current one', async () => {
    const env = { HUFU_ENCRYPTION_KEY: OTHER_KEY, HUFU_ENCRYPTION_KEY_PREVIOUS: ENCRYPTION_KEY };
    const hufu = await destination({ env });
    await hufu.root.admin.importUsers({ users: [record] });
    const later = await destination({ env: { HUFU_ENCRYPTION_KEY: OTHER_KEY } });
    await later.root.admin.importUsers({ users: await exportAll(hufu) });
    expect(await login(later, lin, lin.nextOtp())).toBe('OK');
  });

  it.each([
    ['no key', '', /no HUFU_ENCRYPTION_KEY; set it to the exporting server's/],
    ['another key', OTHER_KEY, /do not decrypt; set HUFU_ENCRYPTION_KEY_PREVIOUS to the exporting server's/],
  ])('import nobody into a server with %s, and say so in a dry run too', async (_case, key, advice) => {
    const hufu = await destination({ env: { HUFU_ENCRYPTION_KEY: key } });
    for (const dryRun of [true, false]) {
      const { problems } = await hufu.root.admin.importUsers({ users: [{ username: 'plain' }, record], dryRun });
      expect(problems).toMatchObject([{ index: 1, field: 'password_hash', message: expect.stringMatching(advice) }]);
    }
    expect(await exportAll(hufu)).toEqual([]);
  });
});

describe.each([
  ['an import', []],
  ['an update', ['nickname', 'password_hash']],
])('%s that meets an existing user', (_kind, updateFields) => {
  const hufu = useHufu({ demoUsers: false });
  const send = ({ id, username }, passwordHash) =>
    hufu.root.admin.importUsers({ users: [{ id, username, nickname: 'new', passwordHash }], updateFields });

  it('can be repeated, and makes no used code good again', async () => {
    const user = { id: '900', username: 'again' };
    await send(user, record.passwordHash);
    expect(await login(hufu, user, lin.recoveryCodes[0])).toBe('OK');
    expect(await send(user, record.passwordHash)).toMatchObject({ problems: [], skippedCount: 1 });
    expect(await login(hufu, user, lin.recoveryCodes[0])).toBe('SECOND_FACTOR_INVALID');
  });

  it('leaves them their factor if the record has none', async () => {
    const user = { id: '901', username: 'kept' };
    await send(user, prefix + HASH);
    expect((await send(user, PHP.argon2i.hash)).problems).toEqual([]);
    expect((await recordOf(hufu, user)).passwordHash).toMatch(/^\$totp\$/);
  });

  it("refuses a record's factor that they lack, and changes nothing", async () => {
    const [without, other] = [await hufu.createUser(), await createEnrolled(hufu)];
    const before = await exportAll(hufu);
    expect((await send(without, record.passwordHash)).problems[0].message).toContain(`user ${without.id} has none`);
    expect((await send(other, record.passwordHash)).problems[0].message).toContain(`user ${other.id} has another`);
    expect(await exportAll(hufu)).toEqual(before);
    expect(await login(hufu, other, totpAt(other.secret, hufu.clock() + 30_000))).toBe('OK');
  });
});

describe('a factor that is not whole', () => {
  const problemsOf = async (hashes) => {
    const records = hashes.map((passwordHash, at) => ({ username: `u${at}`, passwordHash }));
    return (await source.root.admin.importUsers({ users: records, dryRun: true })).problems;
  };

  it('is a problem wherever it was cut', async () => {
    const whole = prefix + HASH;
    const cuts = Array.from({ length: whole.length - 1 }, (_, at) => whole.slice(0, at + 1));
    expect(await problemsOf(cuts)).toHaveLength(cuts.length);
  });

  it.each([
    ['a short secret', (text) => text.replace(/\$1\../, '$$1.'), 'damaged'],
    ['a step beyond the column', (text) => text.replace(/\$\d+\$/, () => '$2147483648$'), 'damaged'],
    ['a negative step', (text) => text.replace(/\$\d+\$/, () => '$-1$'), 'damaged'],
    ['a short digest', (text) => text.replace(/.\$$/, '$'), 'damaged'],
    ['eleven digests', (text) => text.replace(/\$$/, `.${'A'.repeat(43)}$`), 'damaged'],
    ["Django's mark for no password in front", (text) => `!${text}`, 'damaged'],
    ['a second factor behind it', (text) => `${text}!${text}`, 'damaged'],
    ['a later version', (text) => text.replace('v=1', 'v=2'), 'version'],
  ])('is a problem with %s', async (_case, damage, cause) => {
    const problems = await problemsOf([damage(prefix) + HASH]);
    expect(problems).toMatchObject([
      { message: expect.stringMatching(`^holds a second factor .*${cause}[ a-zA-Z;]*$`) },
    ]);
  });
});

describe('reading a file', () => {
  const warningsOf = async (content, hints) => (await readUsers(folder.save(content), hints)).warnings;
  const column = (heading, ...cells) => table([['username', heading], ...cells.map((cell, at) => [`u${at}`, cell])]);

  it('applies a formula to the digest behind a factor', async () => {
    const md5 = 'ab'.repeat(16);
    const { users } = await readUsers(fileOf(prefix + md5, prefix + HASH), { hashFormula: 'md5(password)' });
    expect(users).toMatchObject([
      { passwordHash: `$formula$v=1$md5(password)$${md5}`, factor: {} },
      { passwordHash: HASH, factor: {} },
    ]);
  });

  it("warns of Hufu's own factors in a column that is ignored", async () => {
    const warnings = await warningsOf(column('password', record.passwordHash, HASH), { column: ['password=ignore'] });
    expect(warnings).toEqual([expect.stringContaining('"password" shows a second factor for 1 user')]);
  });

  it.each([
    ...['totp_secret', 'encrypted_otp_secret', 'otp_required_for_login', 'two_factor_secret', 'TwoFactorEnabled'],
    ...['mfa_enabled', 'userMFA', 'google2fa_secret', 'AuthenticatorKey', 'TFA_KEY', '两步验证'],
  ])("counts the users with another system's factor in %s, until the column is ignored", async (heading) => {
    const csv = column(heading, 'JBSWY3DPEHPK3PXP', 'True', '', 'NULL', '0', 'False', 'disabled');
    expect(await warningsOf(csv)).toEqual([expect.stringContaining(`"${heading}" shows a second factor for 2 users`)]);
    expect(await warningsOf(csv, { column: [`${heading}=ignore`] })).toEqual([]);
  });

  it('finds a factor that is nested in JSON', async () => {
    const line = JSON.stringify({ username: 'lin', services: { twoFactorAuthentication: { secret: 'JBSWY3DP' } } });
    expect(await warningsOf(line)).toEqual([expect.stringContaining('"services.twoFactorAuthentication.secret"')]);
  });

  it.each(['last_failure', 'from_facebook', 'reset_otp', 'google_auth_id'])('sees no factor in %s', async (heading) => {
    expect((await warningsOf(column(heading, '482913'))).join()).not.toContain('second factor');
  });
});
