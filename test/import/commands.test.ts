import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { API_KEY } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { outcome, startHufu, useHufu } from '../support/hufu.js';
import { runHufu, spawnHufu } from '../support/processes.js';
import { eventually } from '../support/waiting.js';
import { CSV, DIGEST, exportAll, HASH, PHP, SAVED_AS, sha256, table, USERS, useFolder } from './fixtures.js';

const folder = useFolder();
const envOf = ({ target }) => ({ HUFU_GRPC_TARGET: target, HUFU_API_KEY: API_KEY });
const users = (hufu, args, options = {}) => runHufu(['users', ...args], envOf(hufu), options);
const importing = (hufu, content, ...flags) => users(hufu, ['import', folder.save(content), ...flags]);
const login = (hufu, account, password) => outcome(hufu.client.login({ account, password }));

async function emptyHufu() {
  const hufu = await startHufu({ demoUsers: false });
  onTestFinished(hufu.stop);
  return hufu;
}

describe('hufu users import', () => {
  it.each(Object.entries(SAVED_AS))('moves users in from %s', async (_kind, content) => {
    const hufu = await emptyHufu();
    const { code, stdout } = await importing(hufu, content());
    expect(stdout).toMatch(/Created roles, without permissions: author, reviewer.\n.*--protected.*\nImported 4 users./);
    expect(code).toBe(0);
    expect(await exportAll(hufu)).toMatchObject(USERS.map(({ passwordHash: _, ...user }) => user));
    expect(await login(hufu, 'lin@example.org', PHP.bcrypt.password)).toBe('OK');
    expect(await login(hufu, 'zhang', DIGEST.password)).toBe('OK');
    expect(await login(hufu, '9223372036854775807', PHP.argon2id.password)).toBe('OK');
    expect(await login(hufu, 'xu', PHP.bcrypt.password)).toBe('USER_DISABLED');
  });

  it('finishes an interrupted import without duplicates, and leaves later rows their ids', async () => {
    const hufu = await emptyHufu();
    // The second batch has digests to wrap, and is held there until the command has been killed.
    const held = vi.spyOn(hufu.server.core.passwords, 'wrap').mockReturnValue(new Promise(() => {}));
    const rows = Array.from({ length: 530 }, (_, at) => ['', `u${at}`, at < 500 ? HASH : sha256(`pw${at}-pepper`)]);
    const file = folder.save(table([['id', 'username', 'password'], ...rows, ['3', 'last', HASH]]));
    const args = ['import', file, '--sha256-suffix=-pepper', '--json'];
    const first = spawnHufu(['users', ...args], envOf(hufu));
    await eventually(() => held.mock.calls.length > 0, 'the second batch');
    await first.stop();
    held.mockRestore();

    expect(JSON.parse((await users(hufu, args)).stdout)).toMatchObject({ skipped: 500, imported: 31 });
    const stored = await exportAll(hufu);
    expect(stored.map(({ username }) => username)).toEqual(['last', ...rows.map((row) => row[1])]);
    expect(await login(hufu, 'u529', 'pw529')).toBe('OK');
  });
});

describe('an import that changes nothing', () => {
  const hufu = useHufu();
  const names = async () => (await exportAll(hufu)).map(({ username }) => username);

  it('names every bad row by line and cause, however late it comes', async () => {
    const good = Array.from({ length: 600 }, (_, at) => [`${100 + at}`, `u${at}`, HASH, '']);
    const bad = [
      ['800', 'Demo', HASH, ''],
      ['801', 'U0', HASH, ''],
      ['9.22337E+18', 'rounded', HASH, '1.39E+10'],
      ['803', 'plain', 'my-own-password', ''],
    ];
    const { code, stdout, stderr } = await importing(
      hufu,
      table([['id', 'username', 'password', 'phone'], ...good, ...bad]),
    );
    expect(stderr.trimEnd().split('\n')).toEqual([
      expect.stringMatching(/^line 602: username is the username of existing user 12345/),
      'line 603: username is also the username on line 2',
      expect.stringMatching(/^line 604: id "9.22337E\+18" was rounded/),
      expect.stringMatching(/^line 604: phone "1.39E\+10" was rounded/),
      expect.stringMatching(/^line 605: password is no known hash/),
      'hufu: 5 problems; nothing was imported',
    ]);
    expect(stdout + stderr).not.toContain('my-own-password');
    expect(code).toBe(1);
    expect(await names()).toEqual(['admin', 'demo']);
  });

  it('counts every problem, and lists the first hundred', async () => {
    const { code, stdout } = await importing(hufu, `username,password\n${'same,\n'.repeat(151)}`, '--json');
    const report = JSON.parse(stdout);
    expect(report).toMatchObject({ imported: 0, problemCount: 150, problems: { length: 100 } });
    expect(report.problems[0]).toEqual({ line: 3, field: 'username', message: 'is also the username on line 2' });
    expect(code).toBe(1);
  });

  it('stops at a column that may mark users, and names the flags', async () => {
    const { code, stderr } = await importing(hufu, `username,password,del_flag\nann,${HASH},0\nbob,${HASH},2\n`);
    expect(stderr).toMatch(/^line 3: del_flag may mark users as deleted.*--skip-when del_flag=2.*del_flag=ignore\n/);
    expect(code).toBe(1);
    expect(await names()).toEqual(['admin', 'demo']);
  });

  it.each(['--skip-when=deletd', '--disabled-when=statu=1', '--hash-formula=md5(password+slat)'])(
    'refuses %s, which names no column, and lists those that there are',
    async (flag) => {
      const { code, stderr } = await importing(hufu, CSV, flag);
      expect(stderr).toMatch(/names "(deletd|statu|slat)", which the file does not have; it has "id", "username"/);
      expect(code).toBe(1);
    },
  );

  it('reports how it read the file, to people and to programs, without a hash', async () => {
    const content = `${CSV.replaceAll('\n', ',\n').replace('roles,', 'roles,deleted_at')}30,yu,,,,,1,,\n31,old,${HASH},,,,1,,2020-01-02\n`;
    const [text, json] = await Promise.all(
      [[], ['--json']].map((more) => importing(hufu, content, '--dry-run', ...more)),
    );
    const report = JSON.parse(json.stdout);
    expect(report).toMatchObject({
      ...{ dryRun: true, imported: 5, enabled: 4, disabled: 1, skipped: 1, leftOut: 1, withoutPassword: 1 },
      hashKinds: { bcrypt: 2, sha256: 1, argon2id: 1 },
    });
    expect(report.sample.map(({ line, username, status, password }) => [line, username, status, password])).toEqual([
      [2, 'lin', 'enabled', 'bcrypt'],
      [3, 'zhang', 'enabled', 'sha256'],
      [4, 'wu', 'enabled', 'argon2id'],
      [5, 'xu', 'disabled', 'bcrypt'],
      [6, 'yu', 'enabled', ''],
      [7, 'old', 'skipped', 'bcrypt'],
    ]);
    expect(report.warnings).toHaveLength(3);
    for (const warning of report.warnings) expect(text.stdout).toContain(`Warning: ${warning}\n`);
    expect(text.stdout).toMatch(/\n5 +c41d\S+ +xu .* disabled +bcrypt/);
    expect(text.stdout).toContain(
      '4 enabled, 1 disabled, 1 skipped.\nPasswords: 2 bcrypt, 1 sha256, 1 argon2id, 1 without one.',
    );
    for (const { passwordHash } of USERS) expect(text.stdout + json.stdout).not.toContain(passwordHash.slice(-20));
  });

  it('says when a new role differs from another only in letter case', async () => {
    const content = `username,password,roles\nann,${HASH},editor\nbob,${HASH},EDITOR|Super_Admin\n`;
    expect(JSON.parse((await importing(hufu, content, '--dry-run', '--json')).stdout).warnings).toEqual([
      expect.stringContaining('EDITOR differs from editor'),
      expect.stringContaining('Super_Admin differs from super_admin'),
    ]);
  });

  it('tells in a dry run, here from a pipe, what it would do and ignore', async () => {
    const input = CSV.replaceAll('\n', ',score\n');
    const { code, stdout } = await users(hufu, ['import', '-', '--dry-run'], { input });
    expect(stdout).toMatch(
      /Ignored columns: "score".\n(Warning.*\n)*Would create roles.*\n.*--protected.*\nWould import 4 users.\n$/,
    );
    expect(code).toBe(0);
    expect(await names()).toEqual(['admin', 'demo']);
  });

  it('says which time zone it takes for times that name none', async () => {
    const file = folder.save(`username,password,created_at\nann,${HASH},03/04/2021 09:30\n`);
    const env = { ...envOf(hufu), TZ: 'Asia/Shanghai' };
    const { stdout } = await runHufu(['users', 'import', file, '--date-order', 'dmy', '--dry-run'], env);
    expect(stdout).toContain(
      'Read times without a time zone as Asia/Shanghai. Set TZ to use another zone.\nWould import 1 user.\n',
    );
  });

  it('stops rather than leave the passwords behind in an unknown column', async () => {
    const content = `username,secret\nann,${HASH}\n`;
    expect(await importing(hufu, content)).toMatchObject({ code: 1, stderr: expect.stringContaining('NAME=password') });
    expect((await importing(hufu, content, '--column', 'secert=password')).stderr).toContain('"secert"');
    expect((await importing(hufu, content, '--without-passwords', '--dry-run')).code).toBe(0);
    expect(await names()).toEqual(['admin', 'demo']);
  });
});

describe('hufu users import --try', () => {
  const md5 = (text) => createHash('md5').update(text).digest('hex');
  const file = folder.save(
    table([
      ['id', 'username', 'phone', 'password', 'salt', 'banned'],
      ['1', '2', '13900000021', md5(`${md5('first-password')}007`), '007', ''],
      ['2', 'bob', '', md5(`${md5('second-password')}x9`), 'x9', '1'],
      ['3', 'cy', '', '', '', ''],
    ]),
  );
  // No server is named, and none is needed.
  const attempt = (user, input, formula = 'md5(md5(password)+salt)', ...flags) =>
    runHufu(['users', 'import', file, '--try', user, '--hash-formula', formula, ...flags], {}, { input });

  it.each(['2', '1', '+86 139 0000 0021'])('finds the row of %s as a login would', async (user) => {
    expect(await attempt(user, 'first-password\n')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Line 2 .* accepts/),
    });
  });

  it('fails for a wrong password or formula, and repeats neither password nor hash', async () => {
    const results = [
      await attempt('bob', 'first-password'),
      await attempt('bob', 'second-password', 'md5(password+salt)'),
    ];
    for (const { code, stdout, stderr } of results) {
      expect([code, stdout]).toEqual([1, expect.stringMatching(/^Line 3 .* does not accept/)]);
      expect(stdout + stderr).not.toMatch(/-password|[\da-f]{32}/);
    }
  });

  it('claims no status that the import would stop at', async () => {
    const unclear = folder.save(`username,password,status\nlin,${md5('a-password')},0\n`);
    const args = ['users', 'import', unclear, '--try', 'lin', '--hash-formula', 'md5(password)', '--json'];
    const { stdout } = await runHufu(args, {}, { input: 'a-password' });
    expect(JSON.parse(stdout)).toMatchObject({ accepted: true, status: 'unclear' });
  });

  it('says so if the user could not sign in all the same', async () => {
    expect((await attempt('BOB', 'second-password')).stdout).toContain('but the user would be disabled');
    const { stdout } = await attempt('bob', 'second-password', undefined, '--json');
    expect(JSON.parse(stdout)).toEqual({ accepted: true, line: 3, id: '2', status: 'disabled', password: 'formula' });
  });

  it('names a user who is not in the file, or has no password', async () => {
    expect(await attempt('dee', 'x')).toMatchObject({ code: 1, stderr: expect.stringContaining('no row has') });
    expect(await attempt('cy', 'x')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('line 4 has no password'),
    });
  });
});

describe('hufu users export', () => {
  const hufu = useHufu();

  beforeAll(async () => {
    const awkward = [
      { id: '-5', username: '=SUM(A1)', phone: '+14155550100', nickname: '@cmd; "x"', passwordHash: DIGEST.hash },
      { id: '007', username: 'NULL', nickname: "'=1", avatar: 'https://example.org/a,b.png', disabled: true },
      { id: 'nameless', createdAt: new Date('2001-02-03T04:05:06.789Z'), roles: ['b', 'a'] },
    ];
    const many = Array.from({ length: 1000 }, (_, at) => ({ username: `u${at}`, passwordHash: HASH }));
    for (const batch of [awkward, many]) await hufu.root.admin.importUsers({ users: batch });
  });

  it.each(['csv', 'tsv', 'jsonl'])(
    'imports again without loss from %s, which only its owner can read',
    async (format) => {
      const path = join(folder.path, `users.${format}`);
      expect((await users(hufu, ['export', path])).stderr).toBe(`Exported 1,005 users to ${path}.\n`);
      expect(statSync(path).mode & 0o777).toBe(0o600);
      const other = await emptyHufu();
      await users(other, ['import', path]);
      expect(await exportAll(other)).toEqual(await exportAll(hufu));
      expect(await login(other, '=SUM(A1)', DIGEST.password)).toBe('OK');
    },
  );

  it('prints no cell that a spreadsheet would run', async () => {
    await hufu.createUser({ password: '', nickname: '-2+3' });
    const cells = parse((await users(hufu, ['export'])).stdout).flat();
    expect(cells).toContain("'-2+3");
    expect(cells.filter((cell) => /^[=+\-@]/.test(cell))).toEqual([]);
  });

  it('replaces a file only when forced, and only with a whole export', async () => {
    const path = folder.save('earlier');
    expect(await users(hufu, ['export', path])).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') });
    expect((await users({ target: `127.0.0.1:${await freePort()}` }, ['export', path, '--force'])).code).toBe(1);
    expect(readFileSync(path, 'utf8')).toBe('earlier');
    expect(readdirSync(folder.path).filter((name) => name.endsWith('.part'))).toEqual([]);

    await users(hufu, ['export', path, '--force', '--json']);
    expect(readFileSync(path, 'utf8')).toContain('"username":"admin"');
    expect(statSync(path).mode & 0o777).toBe(0o600);
  });
});
