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

  it('warns of an ignored column that marks users as deleted', async () => {
    const { stdout } = await users(hufu, ['import', '-', '--dry-run'], {
      input: CSV.replaceAll('\n', ',is_deleted\n'),
    });
    expect(stdout).toContain('Warning: without "is_deleted"');
  });

  it('tells in a dry run, here from a pipe, what it would do and ignore', async () => {
    const input = CSV.replaceAll('\n', ',score\n');
    const { code, stdout } = await users(hufu, ['import', '-', '--dry-run'], { input });
    expect(stdout).toMatch(
      /Ignored columns: "score".\nWould create roles.*\n.*--protected.*\nWould import 4 users.\n$/,
    );
    expect(code).toBe(0);
    expect(await names()).toEqual(['admin', 'demo']);
  });

  it('says which time zone it takes for times that name none', async () => {
    const file = folder.save(`username,password,created_at\nann,${HASH},03/04/2021 09:30\n`);
    const env = { ...envOf(hufu), TZ: 'Asia/Shanghai' };
    const { stdout } = await runHufu(['users', 'import', file, '--date-order', 'dmy', '--dry-run'], env);
    expect(stdout).toBe('Took times without a zone as Asia/Shanghai; TZ sets another.\nWould import 1 user.\n');
  });

  it('stops rather than leave the passwords behind in an unknown column', async () => {
    const content = `username,secret\nann,${HASH}\n`;
    expect(await importing(hufu, content)).toMatchObject({ code: 1, stderr: expect.stringContaining('NAME=password') });
    expect((await importing(hufu, content, '--column', 'secert=password')).stderr).toContain('"secert"');
    expect((await importing(hufu, content, '--without-passwords', '--dry-run')).code).toBe(0);
    expect(await names()).toEqual(['admin', 'demo']);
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
