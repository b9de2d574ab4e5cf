import { parseEnv } from 'node:util';
import { jwtVerify } from 'jose';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { bearer, claimsOf } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { readPage, section } from '../support/manual.js';
import { createPlainClient } from '../support/plain-clients.js';
import { sessionCount } from '../support/token-manager.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

const SECTIONS = section(readPage('docs/http-api.md'), 'Existing clients')
  .split(/^### /m)
  .slice(1)
  .map((text) => {
    const [, block] = /```ini\n([^`]+)```/.exec(text);
    const [needed, defaults] = block.split('# These are the defaults:').map((part) => parseEnv(part));
    const limits = [...text.matchAll(/^- \*\*(.+?)\.\*\*/gm)].map(([, limit]) => limit);
    return { heading: text.split('\n')[0], needed, env: { ...needed, ...defaults }, limits };
  });

const stores = useHufu();
const advance = (by) => stores.clock.advance(by);
const lifetimeOf = ({ held }) => claimsOf(held.accessToken).exp - claimsOf(held.accessToken).iat;

/** As a back end that knows the secret, and nothing of sessions. */
async function guard({ env, clock }, { accessToken }) {
  const { payload } = await jwtVerify(accessToken, Buffer.from(env.JWT_SECRET), { currentDate: new Date(clock()) });
  return payload.userId;
}

/** By heading: how the client behaves, how long it expects a token to last, and what else it relies on. */
const KINDS = {
  'Refreshes one token, and reads errors from the body': {
    behaviour: { dialect: 'v1', refreshes: 'ahead', errorsIn: 'body' },
    minutes: 24 * 60,
  },
  'Refreshes one token, and reads errors from the status': {
    behaviour: { dialect: 'v1', refreshes: 'ahead' },
    minutes: 120,
  },
  'Sends its device with every request': {
    behaviour: { dialect: 'v2', refreshes: 'after 401', errorsIn: 'body' },
    minutes: 15,
  },
  'Refreshes a pair after each 401': {
    behaviour: { dialect: 'pair', refreshes: 'after 401' },
    minutes: 15,
    async reliesOn({ user, client, untilRefresh }) {
      expect(user.id).toMatch(UUID);
      advance(untilRefresh);
      expect(await Promise.all([client.request(), client.request(), client.request()])).toEqual([true, true, true]);
    },
  },
  'Uses each refresh token once': {
    behaviour: { dialect: 'strict-pair', refreshes: 'after 401' },
    minutes: 120,
  },
  'Never refreshes': {
    behaviour: { dialect: 'strict-pair', refreshes: 'never' },
    minutes: 7 * 24 * 60,
    async reliesOn({ hufu, user, client }) {
      advance('167h');
      expect([await client.request(), await guard(hufu, client.held)]).toEqual([true, user.id]);
      expect(user.id).toMatch(UUID);
    },
  },
};

const down = {};
beforeAll(async () => {
  const replica = await stores.replica();
  await replica.server.close();
  down.url = replica.url;
  return replica.stop;
});

async function expectSignedOut(client) {
  expect([await client.request(), client.held]).toEqual([false, undefined]);
}

async function outage({ hufu, user, client, untilRefresh }) {
  advance(untilRefresh);
  client.url = down.url;
  await expectSignedOut(client);
  expect(await sessionCount(hufu, user)).toBe(1);
}

async function secondLogin({ client, signInAgain, restart }) {
  await signInAgain();
  await expectSignedOut(client);

  const shared = await restart({ HUFU_EXCLUSIVE_LOGIN: 'none' });
  await shared.signInAgain();
  expect(await shared.client.request()).toBe(true);
}

async function sevenActiveDays({ client }) {
  for (let day = 1; day < 7; day++) {
    advance('1d');
    expect(await client.request()).toBe(true);
  }
  advance('1d');
  await expectSignedOut(client);
}

/** The cases that the page says still go wrong, in its words. */
const LIMITS = {
  'An outage during a refresh': outage,
  'A login on another device': secondLogin,
  'A login on another device of the same platform': secondLogin,
  'An expired refresh token': sevenActiveDays,
  'An expired access token': sevenActiveDays,

  async "No request in the token's last 10 minutes"({ hufu, client }) {
    const token = client.held.accessToken;
    advance(`${lifetimeOf(client) + 59 * 60}s`);
    await expectSignedOut(client);
    expect((await hufu.http.post('/api/v1/auth/refresh', { token })).body.code).toBe(200);
  },
  async "A login with only the user's id"({ client }) {
    expect(await client.login(null)).toMatch(/password.+X-Api-Key/);
  },
  async 'A changed fingerprint'({ client }) {
    client.headers['X-Fingerprint'] = 'after-an-update';
    await expectSignedOut(client);
  },
  async 'A second copy of the tokens'({ client, connect, untilRefresh }) {
    const copy = Object.assign(connect(), { held: client.held });
    advance(untilRefresh);
    expect(await client.request()).toBe(true);
    advance('1m');
    await expectSignedOut(copy);
    await expectSignedOut(client);
  },
  async 'A lost response to a refresh'({ hufu, client, untilRefresh }) {
    advance(untilRefresh);
    expect((await hufu.http.post('/api/auth/refresh-token', client.held)).status).toBe(200);
    await expectSignedOut(client);
  },
  async 'Two refreshes at once'({ client, untilRefresh }) {
    advance(untilRefresh);
    await Promise.all([client.request(), client.request()]);
    await expectSignedOut(client);
  },
  async 'A stolen token'({ hufu, user, client }) {
    const stolen = client.held;
    await hufu.http.post('/api/auth/logout', undefined, bearer(stolen.accessToken));
    advance('167h');
    expect(await guard(hufu, stolen)).toBe(user.id);
    expect((await hufu.http.get('/auth/check', bearer(stolen.accessToken))).status).toBe(401);
  },
};

let users = 0;

/** Starts Hufu with these settings, and signs a new user in with a client of this kind. */
async function start(kind, env) {
  const hufu = await stores.replica({ env });
  onTestFinished(hufu.stop);
  const user = await hufu.createUser({ email: `client${++users}@example.com` });
  const connect = () => createPlainClient(hufu, user, kind.behaviour);
  const client = connect();
  await client.login();
  expect(await client.request()).toBe(true);
  return {
    hufu,
    user,
    client,
    connect,
    untilRefresh: `${kind.minutes + (kind.behaviour.refreshes === 'ahead' ? -5 : 1)}m`,
    signInAgain: () => connect().login(),
    restart: (more) => start(kind, { ...env, ...more }),
  };
}

async function expectToWork(kind, env) {
  const running = await start(kind, env);
  const { client, connect, untilRefresh } = running;
  expect(await connect().login('not the password')).toMatch(/密码错误$/);
  expect(lifetimeOf(client)).toBe(kind.minutes * 60);
  const rounds = kind.behaviour.refreshes === 'never' ? 0 : 3;
  for (let round = 1; round <= rounds; round++) {
    advance(untilRefresh);
    expect([await client.request(), client.refreshCount]).toEqual([true, round]);
  }
  await kind.reliesOn?.(running);
}

it('docs/http-api.md has a section for each kind of client, and every limit that is tested', () => {
  expect(SECTIONS.map(({ heading }) => heading)).toEqual(Object.keys(KINDS));
  expect(new Set(SECTIONS.flatMap(({ limits }) => limits))).toEqual(new Set(Object.keys(LIMITS)));
});

for (const { heading, needed, env, limits } of SECTIONS) {
  describe(`a client that ${heading.toLowerCase()}`, () => {
    const kind = KINDS[heading];

    it('works with its block', () => expectToWork(kind, env));
    it('works without the lines that are called defaults', () => expectToWork(kind, needed));
    for (const name of Object.keys(needed)) {
      it(`needs ${name}`, () =>
        expect(expectToWork(kind, { ...env, [name]: '' })).rejects.toMatchObject({ name: 'AssertionError' }));
    }
    for (const limit of limits) {
      it(`does not cope with ${limit.toLowerCase()}`, async () => LIMITS[limit](await start(kind, env)));
    }
  });
}
