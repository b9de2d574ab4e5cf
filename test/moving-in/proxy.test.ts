import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { DIALECTS } from '../../gateway/dialects/index.js';
import { AMBIGUOUS_PATHS, MADE_UP, signIn, signInLargestUser } from '../integration/proxy-cases.js';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { useHufu } from '../support/hufu.js';
import { runNginx, serve } from '../support/nginx.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { offering } from '../support/web-sockets.js';

const SITE = readFileSync(join(ROOT, 'examples/moving-in/nginx.conf'), 'utf8');
const AFTER_HANDOVER = SITE.replace(/(?<=# Delete these two locations.*\n)(.+\n)+/, '');
const ROUTES = [
  ...DIALECTS.flatMap(({ routes }) => routes),
  { path: '/.well-known/jwks.json', methods: ['get'] }, // The one public route that belongs to no dialect.
];
const ORIGIN = { Origin: 'https://app.example.com' };

it("the proxy file of the move lists exactly the gateway's routes", () => {
  const listed = [...SITE.matchAll(/location ~\* \^(\S+)\/\?\$ \{ proxy_pass http:\/\/hufu; \}/g)];
  const paths = listed.map(([, pattern]) => pattern.replaceAll('\\.', '.').replace('[^/]+', ':id'));
  expect(new Set(paths)).toEqual(new Set(ROUTES.map(({ path }) => path)));
});

describe.skipIf(lacks('nginx'))('the proxy file of the move', () => {
  const hufu = useHufu({ env: { HUFU_JSON_API: 'true', HUFU_TRUST_PROXY: 'loopback' } });

  /** In front of an old back end that notes what reaches it. */
  async function start(site = SITE, gatewayPort = hufu.gateway.port) {
    const reached = [];
    const oldPort = await serve(({ url, headers }, response) => {
      reached.push({ url, user: Object.fromEntries(Object.entries(headers).filter(([name]) => /^x.user/.test(name))) });
      response.end();
    });
    return { ...(await runNginx(site, { 3000: gatewayPort, 4000: oldPort })), reached };
  }

  it('sends each of them to Hufu once the handover is deleted, in any letter case and with a final slash', async () => {
    const nginx = await start(AFTER_HANDOVER);
    for (const { path, methods } of ROUTES) {
      for (const spelling of [path, `${path.toUpperCase()}/`]) {
        await nginx.send(methods[0].toUpperCase(), spelling, undefined, { 'X-Request-Id': 'route' });
        expect(hufu.logs.at(-1), spelling).toMatchObject({ route: path, requestId: 'route' });
      }
    }
    expect(nginx.reached).toEqual([]);
  });

  it("leaves the rest to the old back end, and publishes neither the JSON API nor Hufu's pages", async () => {
    const nginx = await start();
    const { headers } = await signIn(hufu);
    const paths = ['/api/auth/bootstrap', '/api/auth/login/sms', '/api/v1/user/list', '/docs', '/auth/check'];
    for (const path of [...paths, '/hufu.auth.v1.AdminService/ListUsers']) {
      expect((await nginx.post(path, {}, { 'X-Api-Key': API_KEY })).status, path).toBe(401);
      await nginx.post(path, {}, headers);
      expect(nginx.reached.splice(0)).toMatchObject([{ url: path }]);
    }
    for (const path of AMBIGUOUS_PATHS) expect((await nginx.get(path, headers)).status, path).toBe(400);
  });

  it('lets preflights and public routes pass, and no X-User header that a client made up', async () => {
    const nginx = await start();
    const { user, headers } = await signIn(hufu);
    await nginx.send('OPTIONS', '/api/orders', undefined, { ...ORIGIN, ...MADE_UP });
    await nginx.get('/api/news', MADE_UP);
    await nginx.post('/api/auth/refresh', {}, MADE_UP);
    await nginx.get('/api/orders?permission=own', { ...headers, ...MADE_UP });
    expect(nginx.reached.map((request) => request.user)).toEqual([
      {},
      {},
      {},
      { 'x-user-id': user.id, 'x-user-account': user.account },
    ]);
    expect((await nginx.get('/api/orders', (await signInLargestUser(hufu)).headers)).status).toBe(200);
  });

  it('stops an ended session by any method, with a refusal that a listed origin can read', async () => {
    const nginx = await start();
    const { token, headers } = await signIn(hufu);
    await hufu.client.logout({ token });
    for (const method of ['GET', 'POST', 'OPTIONS']) {
      expect(await nginx.send(method, '/api/orders.html', undefined, { ...headers, ...ORIGIN })).toMatchObject({
        status: 401,
        headers: { 'access-control-allow-origin': ORIGIN.Origin },
        body: { reason: 'SESSION_ENDED' },
      });
    }
    const foreign = await nginx.get('/api/orders', { Origin: 'https://other.example.com' });
    expect(foreign.headers).not.toHaveProperty('access-control-allow-origin');
    expect(nginx.reached).toEqual([]);
  });

  it('takes no token from a subprotocol, since the old guard would read another', async () => {
    const nginx = await start();
    expect((await nginx.get('/api/orders', offering((await signIn(hufu)).token))).status).toBe(401);
  });

  it('answers 503, and not 401, while the gateway is down', async () => {
    const nginx = await start(SITE, await freePort());
    expect(await nginx.get('/api/orders', { ...(await signIn(hufu)).headers, ...ORIGIN })).toMatchObject({
      status: 503,
      headers: { 'retry-after': '1', 'access-control-allow-origin': ORIGIN.Origin },
    });
  });

  it("lets a page on the proxy's own origin have the refresh cookie", async () => {
    const nginx = await start();
    const { username: userName } = await hufu.createUser();
    const page = { Host: 'shop.example.com:8443', Origin: 'https://shop.example.com:8443' };
    const { headers } = await nginx.post('/api/auth/login', { userName, password: PASSWORD, cookie: true }, page);
    expect(headers['set-cookie']).toEqual([expect.stringMatching(/^hufu_refresh=/)]);
  });
});
