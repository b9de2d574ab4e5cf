import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startExample } from '../support/examples.js';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { runNginx, serve } from '../support/nginx.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { AMBIGUOUS_PATHS, expectWebSocketsToPass, MADE_UP, signIn, signInLargestUser } from './proxy-cases.js';

const SITE = readFileSync(join(ROOT, 'examples/nginx/hufu.conf'), 'utf8');

/** Runs the example as it is but for its ports, in front of an application that notes what reaches it. */
async function startNginx(gatewayPort) {
  const reached = [];
  const appPort = await serve(async (request, response) => {
    const user = Object.fromEntries(Object.entries(request.headers).filter(([name]) => /^x.user/.test(name)));
    reached.push({ url: request.url, user, body: Buffer.concat(await request.toArray()).toString() });
    response.writeHead(request.url === '/broken' ? 500 : 200).end();
  });
  return { ...(await runNginx(SITE, { 3000: gatewayPort, 4000: appPort })), reached };
}

describe.skipIf(lacks('nginx'))('the nginx example', () => {
  const hufu = useHufu();

  it("passes a request on with Hufu's word on the user, never the client's", async () => {
    const nginx = await startNginx(hufu.gateway.port);
    const { user, headers } = await signIn(hufu);
    await nginx.post('/orders?permission=own-parameter', 'two teas', { ...headers, ...MADE_UP });
    await nginx.post('/chunked', undefined, { ...headers, 'Transfer-Encoding': 'chunked' });
    const named = { 'x-user-id': user.id, 'x-user-account': user.account };
    expect(nginx.reached).toEqual([
      { url: '/orders?permission=own-parameter', user: named, body: 'two teas' },
      { url: '/chunked', user: named, body: '' },
    ]);
  });

  it('demands a second factor where the file says so', async () => {
    const nginx = await startNginx(hufu.gateway.port);
    const { user, headers } = await signIn(hufu);
    expect(await nginx.get('/Payouts/7', headers)).toMatchObject({
      status: 403,
      headers: { 'x-hufu-reason': 'SECOND_FACTOR_REQUIRED' },
    });
    const { tokens } = await hufu.signIn(user, { secondFactorChecked: true });
    expect((await nginx.get('/payouts/7', bearer(tokens.accessToken))).status).toBe(200);
  });

  it('holds the largest headers that Hufu can send', async () => {
    const nginx = await startNginx(hufu.gateway.port);
    const { headers, rolesHeader } = await signInLargestUser(hufu);
    expect((await nginx.get('/', headers)).status).toBe(200);
    expect(nginx.reached).toMatchObject([{ user: { 'x-user-roles': rolesHeader } }]);
  });

  it('stops strangers, preflights and ended sessions, and says why', async () => {
    const nginx = await startNginx(hufu.gateway.port);
    const { token, headers } = await signIn(hufu);
    const preflight = { Origin: 'https://app.example.com', 'Access-Control-Request-Method': 'GET' };
    expect((await nginx.get('/', MADE_UP)).status).toBe(401);
    expect((await nginx.send('OPTIONS', '/', undefined, preflight)).status).toBe(401);
    expect((await nginx.get('/_hufu/', headers)).status).toBe(404);
    await hufu.client.logout({ token });
    expect(await nginx.get('/', headers)).toMatchObject({
      status: 401,
      headers: { 'www-authenticate': 'Bearer', 'x-hufu-reason': 'SESSION_ENDED' },
    });
    expect(nginx.reached).toEqual([]);
  });

  it('asks for the permission of the location, whatever the query says', async () => {
    const nginx = await startNginx(hufu.gateway.port);
    await hufu.root.admin.createRole({ key: 'analyst', permissions: [{ name: 'reports:read' }] });
    const [user, analyst] = [await signIn(hufu), await signIn(hufu, { roles: ['analyst'] })];
    for (const path of ['/reports/may', '/reports/may?permission=', '/Reports/may', '/reports', '/%72eports/may']) {
      expect((await nginx.get(path, user.headers)).status, path).toBe(403);
    }
    expect((await nginx.get('/reports/may?year=1', analyst.headers)).status).toBe(200);
    expect(nginx.reached).toMatchObject([{ user: { 'x-user-roles': 'analyst' } }]);
  });

  it('refuses a path that the application may read otherwise', async () => {
    const nginx = await startNginx(hufu.gateway.port);
    const { headers } = await signIn(hufu);
    for (const path of AMBIGUOUS_PATHS) {
      expect((await nginx.get(path, headers)).status, path).toBe(400);
    }
    await nginx.get('/a..b?from=/../', headers);
    expect(nginx.reached).toMatchObject([{ url: '/a..b?from=/../' }]);
  });

  it("answers 503 when the server or the gateway is down, but leaves the application's own 500 alone", async () => {
    const replica = await hufu.replica();
    onTestFinished(replica.stop);
    const nginx = await startNginx(replica.gateway.port);
    const { headers } = await signIn(hufu);
    expect((await nginx.get('/broken', headers)).status).toBe(500);
    for (const part of [replica.server, replica.gateway]) {
      await part.close();
      expect(await nginx.post('/', 'body', headers)).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    }
    expect(nginx.reached).toHaveLength(1);
  });

  it('passes a WebSocket whose token is a subprotocol, until a force logout', async () => {
    const nginx = await runNginx(SITE, { 3000: hufu.gateway.port, 4000: await startExample(hufu, 'ws/server.js') });
    await expectWebSocketsToPass(hufu, nginx.port);
  });

  it('passes on no other upgrade', async () => {
    const app = await serve(({ headers }, response) => response.end(`${headers.upgrade} ${headers.connection}`));
    const nginx = await runNginx(SITE, { 3000: hufu.gateway.port, 4000: app });
    const { headers } = await signIn(hufu);
    expect((await nginx.get('/', { ...headers, Connection: 'Upgrade', Upgrade: 'h2c' })).text).toBe('undefined close');
  });

  it('keeps its connection to the gateway open', async () => {
    const sockets = new Set();
    const nginx = await startNginx(
      await serve((request, response) => {
        sockets.add(request.socket);
        response.writeHead(200, { 'Content-Length': 2 }).end('{}');
      }),
    );
    for (let count = 0; count < 3; count++) await nginx.get('/');
    expect([nginx.reached.length, sockets.size]).toEqual([3, 1]);
  });
});
