import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, inject, it, onTestFinished } from 'vitest';
import { openDataFolder } from '../../src/cli/data-folder.js';
import { readServerSettings } from '../../src/server/settings.js';
import { API_KEY, PASSWORD, TEST_ENV } from '../support/credentials.js';
import { createHttp } from '../support/http.js';
import { createDatabase } from '../support/postgres.js';
import { runHufu, startDev } from '../support/processes.js';
import { lacks } from '../support/programs.js';

let cwd = '';
const run = (line, input = '', env = {}) => runHufu(line.split(' '), env, { cwd, input });
const settingsWith = (env) => readServerSettings({ ...TEST_ENV, ...env }, { embedded: true });

beforeEach(() => {
  cwd = mkdtempSync(join(tmpdir(), 'hufu-admin-'));
});
afterEach(() => rmSync(cwd, { recursive: true, force: true }));

describe('hufu keys generate', () => {
  it('prints a new secret and nothing else, which the settings take as a secret and as an API key', async () => {
    const { stdout } = await run('keys generate');
    expect(stdout).toMatch(/^[\w-]{43}\n$/);
    const { secret } = JSON.parse((await run('keys generate --json')).stdout);
    expect(secret).not.toBe(stdout.trim());
    expect(settingsWith({ JWT_SECRET: stdout, HUFU_API_KEYS: secret }).HUFU_API_KEYS).toEqual([secret]);
  });

  it('prints a pair that serves for both settings', async () => {
    const { stdout } = await run('keys generate --algorithm rs256');
    const { JWT_PRIVATE_KEY } = settingsWith({ JWT_PRIVATE_KEY: stdout, JWT_PUBLIC_KEYS: stdout });
    expect(JWT_PRIVATE_KEY.algorithm).toBe('RS256');
  });

  it('writes a pair to files, keeps the private half private, and overwrites nothing', async () => {
    await run('keys generate --algorithm EdDSA --out signing.pem');
    const path = join(cwd, 'signing.pem');
    const written = readFileSync(path, 'utf8');
    const settings = settingsWith({ JWT_PRIVATE_KEY_FILE: path, JWT_PUBLIC_KEYS_FILE: `${path}.pub` });
    expect(settings).toMatchObject({
      JWT_PRIVATE_KEY: { algorithm: 'EdDSA' },
      JWT_PUBLIC_KEYS: [{ algorithm: 'EdDSA' }],
    });
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(readFileSync(`${path}.pub`, 'utf8')).not.toContain('PRIVATE');

    const again = await run('keys generate --out signing.pem');
    expect([again.code, again.stderr]).toEqual([1, 'hufu: signing.pem exists already, and was not changed\n']);
    expect(readFileSync(path, 'utf8')).toBe(written);
  });
});

it('loads no library of the admin commands just to declare them', async () => {
  await run('serve --help', '', { NODE_V8_COVERAGE: cwd });
  const loaded = readFileSync(join(cwd, readdirSync(cwd)[0]), 'utf8');
  expect(loaded).toContain('cli/admin/users.js');
  expect(loaded.match(/node_modules\/(@grpc|string-width|kysely|jose)\//)?.[1]).toBeUndefined();
});

it('finds the port and the key of a `hufu dev` that runs beside it', async () => {
  const dev = await startDev(cwd);
  onTestFinished(() => dev.stop());
  expect(await run('users create --username li --password-stdin', `${PASSWORD}\n`)).toMatchObject({ code: 0 });
  const login = await createHttp(dev.url).post('/api/auth/login', { userName: 'li', password: PASSWORD });
  expect(login.status).toBe(200);
  expect((await run('sessions end --platform web')).stdout).toBe('Ended 1 session.\n');
  const { entries } = JSON.parse((await run('audit list --user li --json')).stdout);
  expect(entries.map(({ kind }) => kind)).toEqual(['force_logout', 'login', 'user_create']);

  await dev.stop();
  expect((await run('users list')).stderr).toContain(`cannot reach the server at ${dev.target}`);
});

it.skipIf(lacks('postgres'))('says how to reach a `hufu dev` that runs on DATABASE_URL', async () => {
  const dev = await startDev(cwd, { ...TEST_ENV, DATABASE_URL: await createDatabase(inject('postgresUrl')) });
  onTestFinished(() => dev.stop());
  expect(dev.stdout).toContain(`as HUFU_API_KEY, and HUFU_GRPC_TARGET=${dev.target}`);
  const list = (env) => run('users list', '', { HUFU_GRPC_TARGET: dev.target, ...env });
  const advice = /set HUFU_API_KEY .* only `hufu dev` without DATABASE_URL/;
  expect((await list()).stderr).toMatch(advice);

  // As an earlier run on the embedded store leaves it.
  (await openDataFolder(join(cwd, '.hufu'))).release();
  const { stderr } = await list();
  expect(stderr).toContain('wrong API key. The key came from .hufu');
  expect(stderr).toMatch(advice);
  expect((await list({ HUFU_API_KEY: API_KEY })).code).toBe(0);
});
