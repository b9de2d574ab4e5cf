import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { readServerSettings } from '../../src/server/settings.js';
import { JWT_SECRET, PASSWORD, TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { bearer, createHttp } from '../support/http.js';
import { createDatabase, query } from '../support/postgres.js';
import { runHufu, startDev, startProcess } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';

const oneLine = (pattern) => ({
  code: 1,
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^hufu: .*${pattern}.*\n$`)),
});
const IMPATIENT = { ...TEST_ENV, HUFU_STARTUP_TIMEOUT: '1s' };

function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-cwd-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

async function takenPort() {
  const port = await freePort();
  const server = createServer().listen(port, '127.0.0.1');
  onTestFinished(() => void server.close());
  return String(port);
}

describe('hufu dev', () => {
  it('keeps a second process out of its folder, and its users and sessions through kill -9', async () => {
    const cwd = scratchFolder();
    const first = await startDev(cwd);
    onTestFinished(() => first.stop());
    expect(await runHufu(['dev'], {}, { cwd })).toEqual(oneLine('data folder .hufu is in use'));
    expect(statSync(join(cwd, '.hufu/hufu.json')).mode & 0o777).toBe(0o600);

    const created = await runHufu(
      ['users', 'create', '--username', 'li', '--password-stdin'],
      {},
      { cwd, input: `${PASSWORD}\n` },
    );
    expect(created).toMatchObject({ code: 0, stderr: '' });
    const signIn = async (http) =>
      (await http.post('/api/auth/login', { userName: 'li', password: PASSWORD })).body.data.token;
    const before = createHttp(first.url);
    const [kept, ended] = [await signIn(before), await signIn(before)];
    await before.post('/api/auth/logout', undefined, bearer(ended.accessToken));
    await first.stop('SIGKILL');

    const second = await startDev(cwd);
    onTestFinished(() => second.stop());
    const after = createHttp(second.url);
    expect((await after.get('/api/auth/profile', bearer(kept.accessToken))).body.data.userName).toBe('li');
    expect((await after.post('/api/auth/refresh', { refreshToken: kept.refreshToken })).status).toBe(200);
    expect((await after.get('/api/auth/profile', bearer(ended.accessToken))).body.reason).toBe('SESSION_ENDED');
    expect(await signIn(after)).toHaveProperty('accessToken');

    await second.stop('SIGTERM');
    expect(second.child.exitCode).toBe(0);
    const { jwtSecret, apiKey } = JSON.parse(readFileSync(join(cwd, '.hufu/hufu.json'), 'utf8'));
    for (const secret of [jwtSecret, apiKey]) expect(first.stdout + second.stdout).not.toContain(secret);
  }, 180_000);

  it.skipIf(lacks('postgres'))('migrates a real Postgres, and puts no demo user in it', async () => {
    const DATABASE_URL = await createDatabase(inject('postgresUrl'));
    const dev = await startDev(scratchFolder(), { DATABASE_URL, JWT_SECRET });
    onTestFinished(() => dev.stop());
    expect(await query(DATABASE_URL, 'select id from users')).toEqual([]);
  });
});

describe('a start that cannot work', () => {
  it('reports every bad setting in one line, and no secret', async () => {
    const env = { JWT_SECRET: 'short-secret', GRPC_PORT: 'tcp://127.0.0.1:1', HUFU_REFRESH_GRACE: 'soon' };
    const result = await runHufu(['serve'], env);
    expect(result).toEqual(
      oneLine('JWT_SECRET must be 32 bytes.*HUFU_REFRESH_GRACE.*GRPC_PORT.*DATABASE_URL is required'),
    );
    expect(result.stderr).not.toMatch(/short-secret|JWT_SECRET is required/);
  });

  it('reads .env as Windows saves it', async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, '.env'), '\uFEFFHUFU_LANG=fr\r\n# a comment\r\nPORT="many"\r\n', 'utf16le');
    expect(await runHufu(['gateway'], {}, { cwd })).toEqual(
      oneLine('PORT must be a whole number.*HUFU_LANG must be one of zh, en'),
    );
  });

  it.each(['PORT', 'OPS_PORT'])("names the gateway's taken %s", async (name) => {
    expect(await runHufu(['gateway'], { ...TEST_ENV, [name]: await takenPort() })).toEqual(
      oneLine(`in use; set ${name} `),
    );
  });

  it('names a Postgres that cannot be reached, but not its password', async () => {
    const DATABASE_URL = `postgres://hufu:hidden-password@127.0.0.1:${await freePort()}/hufu`;
    for (const command of ['serve', 'migrate']) {
      const result = await runHufu([command], { ...IMPATIENT, DATABASE_URL });
      expect(result).toEqual(oneLine('Postgres is unavailable.*ECONNREFUSED'));
      expect(result.stderr).not.toContain('hidden-password');
    }
  });

  it.skipIf(lacks('postgres'))('names a taken GRPC_PORT, and a Redis that cannot be reached', async () => {
    const { env } = await startStores('postgres');
    expect(await runHufu(['serve'], { ...TEST_ENV, ...env, GRPC_PORT: await takenPort() })).toEqual(
      oneLine('in use; set GRPC_PORT'),
    );
    const REDIS_URL = `redis://127.0.0.1:${await freePort()}`;
    expect(await runHufu(['serve'], { ...IMPATIENT, ...env, REDIS_URL })).toEqual(
      oneLine('Redis is unavailable.*ECONNREFUSED'),
    );
  });
});

describe('the settings', () => {
  const base = { DATABASE_URL: 'postgres://127.0.0.1/hufu', JWT_SECRET };

  it('refuse the secret of a published sample', () => {
    const sample = 'your-super-secret-jwt-key-change-this-in-production';
    expect(() => readServerSettings({ ...base, JWT_SECRET: sample })).toThrow('JWT_SECRET is a published sample');
  });

  it('take a secret from a file, without its line break', () => {
    const file = join(scratchFolder(), 'secret');
    writeFileSync(file, `${JWT_SECRET}\r\n`);
    expect(readServerSettings({ ...base, JWT_SECRET: '', JWT_SECRET_FILE: file }).JWT_SECRET).toBe(JWT_SECRET);
    expect(() => readServerSettings({ ...base, JWT_SECRET_FILE: file })).toThrow('are both set');
  });

  it.each([
    ['24h', 86_400_000],
    ['900', 900_000],
    [' 7 D ', 604_800_000],
  ])('read the duration "%s"', (text, milliseconds) => {
    expect(readServerSettings({ ...base, HUFU_SLIDING_EXPIRES_IN: text }).HUFU_SLIDING_EXPIRES_IN).toBe(milliseconds);
  });
});

describe.skipIf(lacks('postgres'))('hufu migrate', () => {
  it('is needed before serve, and is safe to run several times at once', async () => {
    const env = { ...IMPATIENT, DATABASE_URL: await createDatabase(inject('postgresUrl')) };
    expect(await runHufu(['serve'], env)).toEqual(oneLine('run `hufu migrate`'));
    const runs = await Promise.all([1, 2, 3].map(() => runHufu(['migrate'], env)));
    expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual(Array(3).fill([0, '']));
    expect(runs.filter(({ stdout }) => stdout.startsWith('Applied'))).toHaveLength(1);
  });

  it('fails whole, and says why, in a database that has a table of the same name', async () => {
    const DATABASE_URL = await createDatabase(inject('postgresUrl'));
    await query(DATABASE_URL, 'create table roles (id int)');
    expect(await runHufu(['migrate'], { DATABASE_URL })).toEqual(oneLine('"roles" already exists'));
    expect(await query(DATABASE_URL, "select to_regclass('users') as users")).toEqual([{ users: null }]);
  });

  it("leaves a later release's schema alone, and serve runs on it", async () => {
    const { env } = await startStores('postgres');
    await query(
      env.DATABASE_URL,
      "insert into hufu_migrations values ('9999-later', '2099-01-01'); alter table users add later text",
    );
    expect(await runHufu(['migrate'], env)).toMatchObject({ code: 0, stdout: 'The schema is up to date.\n' });
    const server = await startProcess('serve', env);
    onTestFinished(() => server.stop());
    expect((await createHttp(`http://127.0.0.1:${server.opsPort}`).get('/readyz')).status).toBe(200);
  });
});
