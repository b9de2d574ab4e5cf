import axios from 'axios';
import { describe, expect, it } from 'vitest';
import { outcome, useHufu } from '../support/hufu.js';
import { createAccount, startBrowser, startService } from '../support/token-manager.js';

const hufu = useHufu();
const ORDER = { item: '虎符', count: 2 };

function withAxios(defaults) {
  return (auth, url, headers?) => {
    const instance = axios.create({ proxy: false, ...defaults });
    auth.attach(instance);
    return instance.post(url, ORDER, { headers }).then(
      ({ status }) => status,
      (error) => error.response?.status ?? Promise.reject(error),
    );
  };
}

/** Each posts ORDER, and gives the status. */
const CLIENTS = {
  fetch: async (auth, url, headers?) =>
    (await auth.fetch(url, { method: 'POST', body: JSON.stringify(ORDER), headers })).status,
  'fetch with a streamed Request': async (auth, url, headers?) => {
    const body = new Blob([JSON.stringify(ORDER)]).stream();
    return (await auth.fetch(new Request(url, { method: 'POST', body, headers, duplex: 'half' }))).status;
  },
  axios: withAxios({}),
  'axios that accepts any status': withAxios({ validateStatus: () => true }),
};

async function start(decide?, dialect = 'pair') {
  const service = await startService(decide);
  return Object.assign(await startBrowser(hufu, dialect, { origins: [`${service.url}/`] }), { service });
}

describe.each(Object.keys(CLIENTS))('%s', (name) => {
  const post = CLIENTS[name];

  it('replays a refused request with its body, a new token and the same device', async () => {
    const { auth, service } = await start(() => (service.seen.length === 1 ? 401 : 200), 'v2');
    const before = await auth.getHeaders();
    expect(await post(auth, service.url)).toBe(200);
    const sent = service.seen.map(({ headers, body }) => [headers.authorization, headers['x-fingerprint'], body]);
    const tokens = [before.Authorization, `Bearer ${auth.session.accessToken}`];
    expect(sent).toEqual(tokens.map((token) => [token, before['X-Fingerprint'], JSON.stringify(ORDER)]));
    expect(tokens[0]).not.toBe(tokens[1]);
  });

  it('replays only once, and takes no other server at its word that the session is over', async () => {
    const { auth, service } = await start(() => 401);
    expect(await post(auth, service.url)).toBe(401);
    expect(service.seen).toHaveLength(2);
    expect(auth.events).toEqual(['login', 'refresh']);
  });

  it('sends nothing of the session to a foreign origin, and ignores its 401', async () => {
    const [{ auth }, stranger] = [await start(undefined, 'v2'), await startService(() => 401)];
    expect(await post(auth, stranger.url)).toBe(401);
    const sent = stranger.seen.map(({ headers }) => [headers.authorization, headers['x-fingerprint']]);
    expect(sent).toEqual([[undefined, undefined]]);
    expect(auth.events).toEqual(['login']);
  });

  it("leaves the caller's own Authorization alone", async () => {
    const { auth, service } = await start(() => 401);
    expect(await post(auth, service.url, { authorization: 'Basic b3du' })).toBe(401);
    expect(service.seen.map(({ headers }) => headers.authorization)).toEqual(['Basic b3du']);
  });

  it('never replays a request as the user who signed in meanwhile', async () => {
    const next = await createAccount(hufu, 'pair');
    const { auth, service } = await start(() => auth.login(next.credentials).then(() => 401));
    expect(await post(auth, service.url)).toBe(401);
    expect(service.seen).toHaveLength(1);
  });

  it('shows no 401 to the app when the refresh after it gets no verdict', async () => {
    const browser = await start(() => 401);
    browser.fault = (path) => (path.endsWith('/refresh') ? new Response('', { status: 429 }) : undefined);
    expect(await outcome(post(browser.auth, browser.service.url))).toBe('RATE_LIMITED');
    expect(browser.auth.session).toBeDefined();
  });
});

it('replays without a second refresh a request that a strict refresh overtook', async () => {
  const browser = await start(
    () => (browser.service.seen.length > 1 ? 200 : browser.auth.refresh().then(() => 401)),
    'strict-pair',
  );
  expect(await CLIENTS.fetch(browser.auth, browser.service.url)).toBe(200);
  expect(browser.refreshes()).toHaveLength(1);
});

it('does not send a wrong password a second time', async () => {
  const { auth } = await start();
  const url = `${hufu.url}/api/auth/change-password`;
  const body = { oldPassword: 'wrong', newPassword: 'a-good-new-password' };
  const instance = axios.create({ proxy: false, validateStatus: () => true });
  auth.attach(instance);
  expect((await (await auth.fetch(url, { method: 'POST', body: JSON.stringify(body) })).json()).code).toBe(1101);
  expect((await instance.post(url, body)).data.code).toBe(1101);
  expect(auth.events).toEqual(['login']);
});

it('lets a caller abort while it waits for a refresh', async () => {
  const browser = await startBrowser(hufu, 'pair');
  browser.fault = () => new Promise(() => {});
  hufu.clock.advance('20m');
  const controller = new AbortController();
  const request = browser.auth.fetch('/api/auth/profile', { signal: controller.signal });
  controller.abort();
  await expect(request).rejects.toMatchObject({ name: 'AbortError' });
});

it("runs an axios app's own transforms and interceptors once for a replayed request, until detached", async () => {
  const { auth, service } = await start(() => (service.seen.length === 1 ? 401 : 200));
  const api = axios.create({ baseURL: service.url, proxy: false, transformRequest: (data) => `<${data}>` });
  const detach = auth.attach(api);
  api.interceptors.response.use(({ data }) => data);
  expect(await api.post('/orders', 'one')).toEqual({ served: true });
  detach();
  await api.post('/orders', 'two');
  expect(service.seen.map(({ body, headers }) => [body, 'authorization' in headers])).toEqual([
    ['<one>', true],
    ['<one>', true],
    ['<two>', false],
  ]);
});
