import { describe, expect, it } from 'vitest';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { eventually } from '../support/waiting.js';

const TRACEPARENT = '00-7d1c0e5b9a3f48d2b6e01f4a8c2d9e37-5e2a91c07b4d36f8-01';
const WELL_FORMED = /^00-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-0[01]$/;

describe('the trace of a request', () => {
  const hufu = useHufu();

  const refresh = (headers) => hufu.http.post('/api/auth/refresh', { refreshToken: 'nonsense' }, headers);
  const newTokens = async () => (await hufu.signIn(await hufu.createUser({ password: '' }))).tokens;

  /** The gateway's line and the server's for an answer. */
  function linesOf({ headers }) {
    const find = (msg) => hufu.logs.find((line) => line.msg === msg && line.requestId === headers['x-request-id']);
    return eventually(() => find('request') && find('rpc') && [find('request'), find('rpc')], 'both log lines', 5000);
  }

  it.each([
    ['post', '/api/auth/login', () => ({ userName: 'demo', password: 'demo1234' })],
    ['post', '/api/auth/refresh', ({ refreshToken }) => ({ refreshToken })],
    ['post', '/api/auth/logout', () => ({})],
    ['post', '/api/v1/auth/verify', () => ({})],
    ['get', '/api/auth/profile', () => undefined],
    ['get', '/.well-known/jwks.json', () => undefined],
  ])('runs from %s %s into both logs and back', async (method, path, body) => {
    const tokens = await newTokens();
    const trace = { requestId: `id${path}`, traceparent: TRACEPARENT };
    const headers = { ...bearer(tokens.accessToken), 'X-Request-Id': trace.requestId, traceparent: TRACEPARENT };
    const answer = await hufu.http.send(method, path, body(tokens), headers);
    expect(answer).toMatchObject({ status: 200, headers: { 'x-request-id': trace.requestId } });
    expect(await linesOf(answer)).toMatchObject([
      { ...trace, route: path },
      { ...trace, reason: 'OK' },
    ]);
  });

  it('is made up by the gateway when the caller sends none, anew for each request', async () => {
    const [[gateway, server], [next]] = [await linesOf(await refresh()), await linesOf(await refresh())];
    expect(gateway.traceparent).toMatch(WELL_FORMED);
    expect(server.traceparent).toBe(gateway.traceparent);
    expect(next.requestId).not.toBe(gateway.requestId);
    expect(next.traceparent).not.toBe(gateway.traceparent);
  });

  it.each([
    ['text', '"},{"level":"error"', 'not a traceparent'],
    ['overlong values', 'x'.repeat(129), `${TRACEPARENT}0`],
    ['a trace id of zeros', 'two words', `00-${'0'.repeat(32)}-5e2a91c07b4d36f8-01`],
    ['the forbidden version', '<b>', TRACEPARENT.replace('00', 'ff')],
  ])('replaces %s and serves the request', async (_what, requestId, traceparent) => {
    const answer = await refresh({ 'X-Request-Id': requestId, traceparent });
    expect(answer.status).toBe(401);
    for (const line of await linesOf(answer)) {
      expect(line.requestId).toMatch(/^[\da-f-]{36}$/);
      expect(line.traceparent).toMatch(WELL_FORMED);
    }
  });

  it("reaches the server's log and the audit log from a gRPC caller", async () => {
    const user = await hufu.createUser({ password: '' });
    const trace = { requestId: 'from-a-service', traceparent: TRACEPARENT };
    await hufu.root.login({ trustedUserId: user.id }, trace);
    expect(hufu.logs).toContainEqual(expect.objectContaining({ ...trace, method: 'Login', userId: user.id }));
    await hufu.server.core.audit.flush();
    const { entries } = await hufu.root.admin.listAuditEntries({ userId: user.id });
    expect(entries.map(({ requestId }) => requestId)).toContain(trace.requestId);
  });
});
