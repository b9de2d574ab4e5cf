import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import express from 'express';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Policy, principalOf, requireAuth } from '../../src/client/index.js';
import { connect, connectToNothing, metadataOf, startStandIn } from '../support/grpc.js';
import { bearer, createHttp } from '../support/http.js';
import { useHufu } from '../support/hufu.js';

const hufu = useHufu();

/** An application with one guarded route, which answers with the principal and counts its runs. */
async function protect(options = undefined, client = hufu.client) {
  const guarded = { runs: 0 };
  const app = express().get('/', requireAuth(client, options), (request, response) => {
    guarded.runs++;
    response.json(principalOf(request));
  });
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const http = createHttp(`http://127.0.0.1:${server.address().port}`);
  return Object.assign(guarded, { get: (headers) => http.get('/', headers) });
}

async function signIn(fields = {}, request = {}) {
  const user = await hufu.createUser({ password: '', ...fields });
  const { tokens, session } = await hufu.signIn(user, request);
  return { user, tokens, session, headers: bearer(tokens.accessToken) };
}

describe('requireAuth', () => {
  it('hands the route the principal, however Bearer is spelt', async () => {
    const { user, tokens, session } = await signIn();
    const app = await protect();
    for (const scheme of ['Bearer ', 'bearer   ', 'BEARER ']) {
      const { body } = await app.get({ Authorization: scheme + tokens.accessToken });
      expect(body).toMatchObject({ userId: user.id, account: user.account, sessionId: session.id, roles: [] });
    }
  });

  it('answers 401 with the reason, and never runs the route', async () => {
    const [live, ended] = [await signIn(), await signIn()];
    await hufu.client.logout({ token: ended.tokens.accessToken });
    const app = await protect();
    for (const [headers, reason, kind] of [
      [{}, 'TOKEN_INVALID', 'TOKEN_ERROR'],
      [{ Authorization: `Basic ${live.tokens.accessToken}` }, 'TOKEN_INVALID', 'TOKEN_ERROR'],
      [bearer(live.tokens.refreshToken), 'TOKEN_INVALID', 'TOKEN_ERROR'],
      [bearer('x'.repeat(9000)), 'TOKEN_INVALID', 'TOKEN_ERROR'],
      [ended.headers, 'SESSION_ENDED', 'TOKEN_ERROR'],
      [{ ...live.headers, 'X-Platform': 'p'.repeat(33) }, 'INVALID_ARGUMENT', 'AUTH_ERROR'],
    ]) {
      expect(await app.get(headers)).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': 'Bearer', 'cache-control': 'no-store' },
        body: { code: 401, status: kind, reason },
      });
    }
    expect(app.runs).toBe(0);
  });

  it('takes a device-bound token only with its own device headers', async () => {
    const device = { platform: 'iOS', fingerprint: '小李的手机' };
    const { headers } = await signIn({}, { policy: Policy.DEVICE, device });
    const app = await protect();
    const from = (name) =>
      app.get({ ...headers, 'X-Platform': 'ios', 'X-Fingerprint': Buffer.from(name).toString('latin1') });
    expect((await from('小李的手机')).status).toBe(200);
    expect(await from('another')).toMatchObject({ status: 401, body: { reason: 'DEVICE_MISMATCH' } });
    expect(await app.get(headers)).toMatchObject({ status: 401, body: { reason: 'DEVICE_REQUIRED' } });
  });

  it('answers 403 to a user who lacks the permission', async () => {
    await hufu.root.admin.createRole({ key: 'clerk', permissions: [{ name: 'orders:read' }] });
    const app = await protect({ permission: 'orders:read' });
    expect((await app.get((await signIn({ roles: ['clerk'] })).headers)).body.permissions).toEqual(['orders:read']);
    expect(await app.get((await signIn()).headers)).toMatchObject({
      status: 403,
      body: { code: 403, status: 'PERMISSION_DENIED', reason: 'PERMISSION_DENIED' },
    });
    expect(app.runs).toBe(1);
  });

  it("passes the request's id on to the server's log", async () => {
    await (await protect()).get({ ...(await signIn()).headers, 'X-Request-Id': 'order-17' });
    expect(hufu.logs).toContainEqual(expect.objectContaining({ method: 'Verify', requestId: 'order-17' }));
  });

  it('answers 503 when Hufu is gone, hung or faulty', async () => {
    const hung = await startStandIn(() => new Promise(() => {}));
    const fault = { code: status.INTERNAL, metadata: metadataOf({ 'hufu-reason': 'INTERNAL' }) };
    const faulty = await startStandIn(() => Promise.reject(fault));
    const { headers } = await signIn();
    for (const client of [
      await connectToNothing(),
      connect({ target: hung.target, timeout: 50 }),
      connect({ target: faulty.target }),
    ]) {
      const app = await protect({}, client);
      expect(await app.get(headers)).toMatchObject({
        status: 503,
        headers: { 'retry-after': '1' },
        body: { code: 503, reason: 'UNAVAILABLE' },
      });
      expect(app.runs).toBe(0);
    }
  });

  it("lets the application word a refusal, and stays shut if the application's code throws", async () => {
    const worded = await protect({ onRefusal: (error, _request, response) => response.json({ why: error.reason }) });
    expect(await worded.get()).toMatchObject({ status: 401, body: { why: 'TOKEN_INVALID' } });
    const broken = await protect({ onRefusal: () => Promise.reject() });
    expect([(await broken.get()).status, broken.runs]).toEqual([401, 0]);
  });

  it.each([
    ['orders:read'],
    [{ permissions: ['a'] }],
    [{ permission: ['a'] }],
    [{ permission: '' }],
    [{ permission: undefined }],
  ])('refuses to be made with %o, which would check no permission', (options) => {
    expect(() => requireAuth(hufu.client, options)).toThrow(/permission/);
  });
});
