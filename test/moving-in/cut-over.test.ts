import { execFile, spawn } from 'node:child_process';
import { createHash, randomUUID } from 'node:crypto';
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { hashSync } from '@node-rs/bcrypt';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createKey } from '../support/api-keys.js';
import { API_KEY, JWT_SECRET, PASSWORD } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { bearer, claimsOf } from '../support/http.js';
import { startHufu } from '../support/hufu.js';
import { codeBlocks, readPage } from '../support/manual.js';
import { runNginx } from '../support/nginx.js';
import { ROOT, runHufu } from '../support/processes.js';
import { lacks, PROGRAMS } from '../support/programs.js';
import { issueCode, totpAt } from '../support/second-factor.js';
import { accepts, eventually, stopChild } from '../support/waiting.js';

const example = (name) => join(ROOT, 'examples/moving-in', name);
const NEW_PASSWORD = 'quince-ferry-compass-3';

/** As docs/moving-in.md gives them. */
const SETTINGS = {
  HUFU_JSON_API: 'true',
  HUFU_USER_ID_CLAIM: 'userId',
  HUFU_NEW_USER_IDS: 'uuid',
  HUFU_TRUST_PROXY: 'loopback',
  HUFU_CORS_ORIGINS: 'https://app.example.com',
  HUFU_REGISTRATION: 'open',
};

const BACK_END_PERMISSIONS = ['hufu:sign-in', 'users:list', 'audit:list'];
const SCRIPT_PERMISSIONS = ['users:list', 'users:write', 'sessions:revoke', 'audit:list'];

function row(name, columns = {}) {
  const password = hashSync(PASSWORD, 4).replace('$2b$', '$2y$');
  return { id: randomUUID(), user_name: name, email: `${name}@example.com`, password, is_locked: false, ...columns };
}

/** The old back end with `lin` and these users, an empty Hufu beside it, and nginx with everything going to the old one. */
async function stage(names = []) {
  const hufu = await startHufu({ env: SETTINGS, demoUsers: false, clock: null });
  onTestFinished(hufu.stop);
  const folder = mkdtempSync(join(tmpdir(), 'hufu-moving-in-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const database = join(folder, 'old.json');
  const withKey = async (permissions) => ({
    JWT_SECRET,
    OLD_DATABASE: database,
    GATEWAY_URL: hufu.url,
    HUFU_API_KEY: (await createKey(hufu, ...permissions)).key,
  });
  const [env, scriptEnv] = [await withKey(BACK_END_PERMISSIONS), await withKey(SCRIPT_PERMISSIONS)];
  const strict = ['-d', 'error_reporting=-1', '-d', 'display_errors=1'];

  async function startOld(more, site) {
    const port = await freePort();
    const args = [...strict, '-S', `127.0.0.1:${port}`, example('index.php')];
    const php = spawn(PROGRAMS.php(), args, { env: { ...env, ...more }, stdio: 'ignore' });
    onTestFinished(() => stopChild(php));
    await eventually(() => accepts(port), 'PHP to start');
    Object.assign(world.site, await runNginx(site, { 3000: hufu.gateway.port, 4000: port }));
  }

  const world = {
    hufu,
    site: {},
    runPhp: (code, more) => promisify(execFile)(PROGRAMS.php(), [...strict, '-r', code], { env: { ...env, ...more } }),
    tables: () => JSON.parse(readFileSync(database, 'utf8')),
    rowOf: (name) => Object.values(world.tables().users).find((user) => user.user_name === name),
    change(edit) {
      const tables = world.tables();
      edit(tables);
      writeFileSync(database, JSON.stringify(tables));
    },
    put: (user) => world.change(({ users }) => Object.assign(users, { [user.id]: user })),
    async script(args, input = '') {
      const running = promisify(execFile)(PROGRAMS.php(), [...strict, example('users.php'), ...args], {
        env: scriptEnv,
      });
      running.child.stdin.on('error', () => {}).end(input);
      return running;
    },
    async importUsers(...flags) {
      const file = join(folder, 'users.csv');
      writeFileSync(file, (await world.script(['export'])).stdout);
      const args = ['users', 'import', file, '--disabled-when', 'is_locked', ...flags];
      const run = await runHufu(args, { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY });
      expect(run.code, run.stderr).toBe(0);
    },
    switchOver: (more) =>
      startOld({ SWITCHED_AT: new Date().toISOString(), ...more }, readFileSync(example('nginx.conf'), 'utf8')),
    login: (userName, password = PASSWORD) => world.site.post('/api/auth/login', { userName, password }),
    signIn: async (...credentials) => frontEnd(world.site, (await world.login(...credentials)).body.data.token),
  };
  copyFileSync(example('sample-database.json'), database);
  for (const name of names) world.put(row(name));
  await startOld({}, 'server { listen 127.0.0.1:8080; location / { proxy_pass http://127.0.0.1:4000; } }');
  return world;
}

/** A client that knows nothing of the move: on a 401 it refreshes once, and tries again. */
function frontEnd(site, token) {
  const client = {
    token,
    async refresh() {
      const answer = await site.post('/api/auth/refresh', { refreshToken: client.token.refreshToken });
      if (answer.status === 200) client.token = answer.body.data.token;
      return answer;
    },
    post: (path, body) => site.post(path, body, bearer(client.token.accessToken)),
    async get(path) {
      const send = () => site.get(path, bearer(client.token.accessToken));
      const first = await send();
      return first.status === 401 && (await client.refresh()).status === 200 ? send() : first;
    },
    /** Another tab, or a thief, with the tokens of this moment. */
    copy: () => frontEnd(site, client.token),
  };
  return client;
}

/** Turns on a user's second factor through the proxy. */
async function enrol(world, name) {
  const client = await world.signIn(name);
  const { secret } = (await client.post('/api/auth/totp', { password: PASSWORD })).body.data;
  const confirmed = await client.post('/api/auth/totp/confirm', { otp: totpAt(secret, Date.now()) });
  return { client, recoveryCodes: confirmed.body.data.recoveryCodes };
}

const statusOf = async (client) => (await client.get('/api/orders')).status;

/** Runs blocks of commands in one shell, from the root of the clone, on free ports. Returns all that they print. */
async function runInShell([setUp, ...blocks]) {
  const ports = { 3000: await freePort(), 4000: await freePort(), 8080: await freePort() };
  const edits = Object.entries(ports).map(([usual, free]) => `-e 's/:${usual};/:${free};/'`);
  const commands = blocks.join('').replace(/(?<=127\.0\.0\.1:)\d+/g, (port) => ports[port]);
  const TMPDIR = mkdtempSync(join(tmpdir(), 'hufu-moving-in-'));
  const PATH = `${process.env.PATH}:${dirname(PROGRAMS.nginx())}`;
  const GRPC_PORT = await freePort();
  const env = { PATH, TMPDIR, PORT: ports[3000], GRPC_PORT, OPS_PORT: 0, HUFU_GRPC_TARGET: `127.0.0.1:${GRPC_PORT}` };

  const script = `exec 2>&1\n${setUp}sed -i ${edits.join(' ')} nginx.conf\n${commands}`;
  const shell = spawn('bash', ['-c', script], { cwd: ROOT, env, detached: true, stdio: ['ignore', 'pipe', 'ignore'] });
  onTestFinished(() => {
    // After a timeout, the servers that the shell started are still in its process group.
    if (shell.exitCode === null) process.kill(-shell.pid, 'SIGKILL');
    rmSync(TMPDIR, { recursive: true });
  });
  return text(shell.stdout);
}

describe.skipIf(lacks('nginx', 'php'))('the example of moving in', () => {
  it("works when the guide's commands are run from the top", { timeout: 180_000 }, async () => {
    const guide = readPage('docs/moving-in.md');
    const output = await runInShell(codeBlocks(guide, 'sh'));

    expect(output).toContain(/^```\n(LINE[^`]+)/m.exec(guide)[1]);
    expect(output).toContain('"user":{"id":"21"');
    expect(output).toMatch(/"TOKEN_INVALID".*"owner":"6f1c2a9e-.*"SESSION_FORCED_OUT"/s);
    expect(output).not.toMatch(/^hufu: /m);
  });

  it('goes through the cut-over: nobody signs in again, new users work on both sides, a logout holds', async () => {
    const world = await stage(['mei', 'banned']);
    const { hufu, site, rowOf, signIn, login, script } = world;
    const [lin, mei] = [await signIn('lin'), await signIn('mei')];
    const leaver = await signIn('lin');
    await leaver.post('/api/auth/logout');
    expect(await statusOf(leaver), 'the old guard alone knows nothing of a logout').toBe(200);

    // A trial, life going on at the old back end, and the final export on top.
    await world.importUsers();
    world.put(row('late'));
    world.put({ ...rowOf('banned'), is_locked: true });
    world.put({ ...rowOf('mei'), password: hashSync(NEW_PASSWORD, 4) });
    const late = await signIn('late');
    await world.importUsers('--update');
    await world.switchOver();

    for (const [name, client] of Object.entries({ lin, mei, late })) {
      expect((await client.get('/api/auth/bootstrap')).body.data.userName).toBe(name);
      expect((await client.refresh()).body.data.user.email, 'from here on Hufu refreshes').toBe(rowOf(name).email);
      expect((await client.get('/api/auth/profile')).body.data.id).toBe(rowOf(name).id);
      expect((await client.get('/api/orders')).body.data.owner).toBe(rowOf(name).id);
    }
    expect(await statusOf(leaver)).toBe(401);
    expect(await statusOf(await signIn('mei', NEW_PASSWORD))).toBe(200);
    expect((await login('banned')).body.reason).toBe('USER_DISABLED');
    expect((await site.get('/api/news')).status).toBe(200);

    // One user registers through Hufu, and the script creates another.
    expect((await site.post('/api/auth/pair/register', { userName: '小周', password: PASSWORD })).body.success).toBe(
      true,
    );
    await script(['create', 'wen', 'wen@example.com'], `${PASSWORD}\n`);
    for (const account of ['小周', 'wen']) {
      const { owner } = (await (await signIn(account)).get('/api/orders')).body.data;
      const { user } = await hufu.root.admin.getUser({ account });
      expect([owner, rowOf(account).id]).toEqual([user.id, user.id]);
      expect(user.id).toMatch(/^[\da-f-]{36}$/);
    }

    expect((await lin.post('/api/auth/logout')).status).toBe(200);
    expect(await lin.get('/api/orders')).toMatchObject({ status: 401, body: { reason: 'SESSION_ENDED' } });
    expect(await statusOf(mei)).toBe(200);
  });

  it('moves the login by code to Hufu, so that its tokens work after the switch as they did before', async () => {
    const { hufu, site, rowOf, change, importUsers, switchOver } = await stage();
    const { id } = rowOf('lin');
    const login = (code) => site.post('/api/auth/login/code', { userName: 'lin', code });
    const sendCode = (code) => {
      const digest = createHash('sha256').update(code).digest('hex');
      change((tables) => Object.assign(tables, { codes: { [id]: { digest, expires: Date.now() / 1000 + 300 } } }));
      return code;
    };
    const orders = async () => {
      const { token } = (await login(sendCode('204816'))).body.data;
      return site.get('/api/orders', bearer(token.accessToken));
    };
    expect((await orders()).status).toBe(200);
    await importUsers();
    await switchOver();

    expect(await orders()).toMatchObject({ status: 200, body: { data: { owner: id } } });
    expect((await login('204816')).status, 'a code works once').toBe(401);
    sendCode('512256');
    expect([(await login('000000')).status, (await login('512256')).status], 'and has one try').toEqual([401, 401]);
    await hufu.root.admin.updateUser({ userId: id, enabled: false });
    expect((await login(sendCode('102432'))).status).toBe(401);
  });

  it('sends an administrator to the login, but signs nobody out over a key that lacks a permission', async () => {
    const { hufu, rowOf, signIn, importUsers, switchOver } = await stage(['mei']);
    const [lin, mei] = [await signIn('lin'), await signIn('mei')];
    await importUsers();
    await hufu.root.admin.updateUser({ userId: rowOf('mei').id, grantRoles: ['super_admin'] });
    await switchOver();
    expect((await mei.refresh()).status).toBe(401);
    expect(await statusOf(await signIn('mei'))).toBe(200);

    await switchOver({ HUFU_API_KEY: (await createKey(hufu, 'users:list', 'audit:list')).key });
    expect((await lin.refresh()).status).toBe(503);
  });

  it('signs no old token after the switch, whichever route asks for one', async () => {
    const { runPhp } = await stage();
    const route = `require '${example('old.php')}'; send(200, signed_in(['id' => '7', 'user_name' => 'lin'], 'r'));`;
    const answer = async (env) => JSON.parse((await runPhp(route, env)).stdout);
    expect(await answer({})).toHaveProperty('token.accessToken');
    expect(await answer({ SWITCHED_AT: new Date().toISOString() })).toMatchObject({ success: false, code: 410 });
  });

  it('brings back nobody who has been signed out since the switch', async () => {
    const signOuts = {
      'logs-out': (old) => old.post('/api/auth/logout'),
      'logs-out-later': async (old) => {
        const tab = old.copy();
        await tab.refresh();
        await tab.post('/api/auth/logout');
      },
      'logs-out-in-a-stale-tab': async (old) => {
        const tab = old.copy();
        await tab.refresh();
        await old.post('/api/auth/logout');
        expect(await statusOf(tab)).toBe(401);
      },
      'forced-out': (_, name) => world.script(['sign-out', name]),
      disabled: (_, name) => update(name, { enabled: false }),
      'enabled-again': async (_, name) => {
        await world.script(['disable', name]);
        await world.script(['enable', name]);
      },
      deleted: (_, name) => world.hufu.root.admin.deleteUser({ userId: world.rowOf(name).id }),
      'given-a-password': (_, name) => update(name, { password: NEW_PASSWORD }),
      'changes-password': async (_, name) => changePassword(name, PASSWORD),
      'resets-password': async (_, userName) => {
        const code = await issueCode(world.hufu, world.rowOf(userName), 'PASSWORD_RESET');
        await world.site.post('/api/auth/reset-password', { userName, code, newPassword: NEW_PASSWORD });
      },
      'turns-on-totp': (_, name) => enrol(world, name),
      'turns-totp-off-again': async (_, name) => {
        const { client, recoveryCodes } = await enrol(world, name);
        const proof = { password: PASSWORD, otp: recoveryCodes[0] };
        const removal = await world.site.send('DELETE', '/api/auth/totp', proof, bearer(client.token.accessToken));
        expect(removal.status).toBe(200);
      },
    };
    const update = (name, fields) => world.hufu.root.admin.updateUser({ userId: world.rowOf(name).id, ...fields });
    const changePassword = async (name, oldPassword) =>
      (await world.signIn(name)).post('/api/auth/change-password', { oldPassword, newPassword: NEW_PASSWORD });

    const names = [...Object.keys(signOuts), 'bystander'];
    const world = await stage(names);
    const clients = {};
    for (const name of names) clients[name] = await world.signIn(name);
    await world.importUsers();
    await world.switchOver();

    for (const [name, signOut] of Object.entries(signOuts)) {
      await signOut(clients[name], name);
      expect(await statusOf(clients[name]), name).toBe(401);
    }
    await update('bystander', { nickname: 'password' });
    await changePassword('bystander', 'a wrong guess');
    await world.site.post('/api/auth/reset-password', { userName: 'bystander', code: '1', newPassword: NEW_PASSWORD });
    await (await world.signIn('bystander')).post('/api/auth/logout');
    expect(await statusOf(clients.bystander)).toBe(200);
  });

  it('sends a user with a second factor to the login page, and still does once that factor is reset', async () => {
    const world = await stage();
    const old = await world.signIn('lin');
    await world.importUsers();
    await world.switchOver();
    const { recoveryCodes } = await enrol(world, 'lin');
    // With the enrolment before the switch, the audit log says nothing, and it is Hufu that refuses the login.
    await world.switchOver();

    expect(await old.refresh()).toMatchObject({ status: 401, body: { message: 'Sign in again' } });
    const login = { userName: 'lin', password: PASSWORD, otp: recoveryCodes[0] };
    expect((await world.site.post('/api/auth/login', login)).status).toBe(200);
    await world.hufu.root.admin.resetSecondFactor({ userId: world.rowOf('lin').id });
    expect((await old.refresh()).status).toBe(401);
  });

  it('opens one session for an old token, however many tabs send it, and none during an outage', async () => {
    const world = await stage();
    const [lin, expired] = [await world.signIn('lin'), await world.signIn('lin')];
    await world.importUsers();
    await world.switchOver({ GATEWAY_URL: `http://127.0.0.1:${await freePort()}` });
    expect((await lin.refresh()).status).toBe(503);

    await world.switchOver();
    const tabs = [lin.copy(), lin.copy(), lin.copy()];
    expect(await Promise.all(tabs.map(statusOf))).toEqual([200, 200, 200]);
    world.change(({ answers, sessions }) => {
      for (const kept of Object.values(answers)) kept.until = 0;
      sessions[claimsOf(expired.token.accessToken).session].expires = 0;
    });
    expect([await statusOf(lin), await statusOf(expired)]).toEqual([401, 401]);
    // Hufu's access token has the old secret's signature, and must not pass for an old refresh token.
    const laundered = await world.site.post('/api/auth/refresh', { refreshToken: tabs[0].token.accessToken });
    expect(laundered.body.reason).toBe('TOKEN_INVALID');
    expect((await world.hufu.root.admin.countSessions()).total).toBe(1);
  });

  it.each(['/api/auth/%/', '/API/Auth/%'])('hands over and logs out old tokens at %s too', async (spelling) => {
    const { site, signIn, importUsers, switchOver } = await stage();
    const [stays, leaves] = [await signIn('lin'), await signIn('lin')];
    await importUsers();
    await switchOver();
    await leaves.post(spelling.replace('%', 'logout'));
    expect(await statusOf(leaves)).toBe(401);
    const refresh = (token) => site.post(spelling.replace('%', 'refresh'), token);
    const handedOver = await refresh(stays.token);
    expect(handedOver.status).toBe(200);
    expect((await refresh(handedOver.body.data.token)).status).toBe(200);
  });

  it("passes Hufu's own refresh and logout on during the handover, with their cookie and origin", async () => {
    const { site, importUsers, switchOver } = await stage();
    await importUsers();
    await switchOver();
    const page = { Origin: SETTINGS.HUFU_CORS_ORIGINS };
    for (const path of ['/api/auth/refresh', '/api/auth/logout']) {
      const asking = { ...page, 'Access-Control-Request-Method': 'POST' };
      expect((await site.send('OPTIONS', path, undefined, asking)).headers, path).toMatchObject({
        'access-control-allow-credentials': 'true',
        'access-control-allow-headers': expect.stringContaining('X-Platform'),
      });
    }
    const withCookieOf = ({ headers }) => ({ ...page, Cookie: headers['set-cookie'].at(-1).split(';')[0] });
    const login = await site.post('/api/auth/login', { userName: 'lin', password: PASSWORD, cookie: true }, page);
    const refreshed = await site.post('/api/auth/refresh', {}, withCookieOf(login));
    expect(refreshed).toMatchObject({ status: 200, headers: { 'access-control-allow-origin': page.Origin } });
    expect((await site.post('/api/auth/logout', undefined, withCookieOf(refreshed))).status).toBe(200);
    expect((await site.post('/api/auth/refresh', {}, withCookieOf(refreshed))).body.reason).toBe('SESSION_ENDED');
  });

  it('copies into the old table what was changed in Hufu, and says why a change is refused', async () => {
    const { hufu, rowOf, put, script, importUsers, tables } = await stage(['mei', 'wen']);
    await importUsers();
    const [lin, mei, wen] = ['lin', 'mei', 'wen'].map(rowOf);
    put(row('never-imported'));
    await hufu.root.admin.updateUser({ userId: lin.id, email: 'lin@example.org', enabled: false });
    await hufu.root.admin.deleteUser({ userId: mei.id });
    const { id } = await hufu.createUser({ username: 'zhou' });
    await script(['delete', 'wen']);

    expect((await script(['sync'])).stderr).toBe('never-imported is not in Hufu\n');
    expect(tables().users).toMatchObject({
      [lin.id]: { ...lin, email: 'lin@example.org', is_locked: true },
      [mei.id]: { user_name: '', email: '', is_locked: true },
      [wen.id]: { user_name: '', email: '', is_locked: true },
      [id]: { user_name: 'zhou', is_locked: false },
    });
    expect(rowOf('never-imported').is_locked).toBe(false);
    await expect(script(['create', 'zhou'], PASSWORD)).rejects.toThrow('ALREADY_EXISTS: ');
  });
});
