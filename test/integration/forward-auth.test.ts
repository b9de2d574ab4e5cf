import { describe, expect, it, onTestFinished } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';

const hufu = useHufu({ env: { HUFU_CORS_ORIGINS: 'https://app.example.com' } });
const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND'];

async function signIn(fields = {}, request = {}) {
  const user = await hufu.createUser({ password: '', ...fields });
  const token = (await hufu.signIn(user, request)).tokens.accessToken;
  return { user, token, headers: bearer(token) };
}

const statusOf = async (path, headers) => (await hufu.http.get(path, headers)).status;

describe('/auth/check', () => {
  it('names the user in headers that any name fits into', async () => {
    await hufu.root.admin.createRole({ key: 'shop:clerk' });
    await hufu.root.admin.createRole({ key: 'editor' });
    const { user, headers } = await signIn({ username: '李 雷,100%', roles: ['shop:clerk', 'editor'] });
    expect((await hufu.http.get('/auth/check', headers)).headers).toMatchObject({
      'x-user-id': user.id,
      'x-user-account': '%E6%9D%8E%20%E9%9B%B7%2C100%25',
      'x-user-roles': 'shop%3Aclerk,editor',
      'cache-control': 'no-store',
    });
    expect((await hufu.http.get('/auth/check', (await signIn()).headers)).headers['x-user-roles']).toBe('');
  });

  it.each(METHODS)('judges %s by its token alone', async (method) => {
    const send = async (headers) => (await hufu.http.send(method, '/auth/check', undefined, headers)).status;
    expect([await send((await signIn()).headers), await send({})]).toEqual([200, 401]);
  });

  it.each(['', '/', '/orders/7?page=2', '/%E0%A4%A', '/../../docs', '//x'])(
    'answers on /auth/check%s',
    async (rest) => {
      const path = `/auth/check${rest}`;
      const preflight = { Origin: 'https://app.example.com', 'Access-Control-Request-Method': 'GET' };
      expect([await statusOf(path, (await signIn()).headers), await statusOf(path)]).toEqual([200, 401]);
      expect((await hufu.http.send('OPTIONS', path, undefined, preflight)).status).toBe(401);
      expect(hufu.logs.findLast(({ msg }) => msg === 'request').route).toBe('/auth/check');
    },
  );

  it('neither reads a body nor waits for one', async () => {
    const { token, headers } = await signIn();
    expect((await hufu.http.post('/auth/check', '{'.repeat(100_000), headers)).status).toBe(200);
    expect((await hufu.http.post('/auth/check', { token })).status).toBe(401);
    const promised = { ...headers, 'Content-Length': 10, Connection: 'close' };
    expect((await hufu.http.post('/auth/check', undefined, promised)).status).toBe(200);
  });

  it('requires every permission that the query names', async () => {
    await hufu.root.admin.createRole({ key: 'reader', permissions: [{ name: 'a:read' }, { name: 'b:read' }] });
    const { headers } = await signIn({ roles: ['reader'] });
    for (const [query, status] of [
      ['permission=', 200],
      ['permission=a%3Aread', 200],
      ['permission=a:read&permission=b:read', 200],
      ['permission=a:write', 403],
      ['permission=a:write&permission=a:read', 403],
      ['permission=a:read&permission=a:write', 403],
      ['permission=a:write&permission=', 403],
      ['permission=&permission=a:write', 403],
      ['permission=%E0%A4%A', 403],
      [`${'x=1&'.repeat(1500)}permission=a:write`, 403],
    ]) {
      expect(await statusOf(`/auth/check?${query}`, headers), query.slice(-60)).toBe(status);
    }
  });

  it.each([
    'second_factor=required',
    'permission=a:read&permission=b:read&second_factor=required',
    'second_factor=required&second_factor=&second_factor=false',
    'second_factor=false&second_factor=required',
    'second_factor=required/orders?page=2',
    `${'x=1&'.repeat(1500)}second_factor=required`,
    'second_factor',
    'second_factor=true',
    'second_factor=1',
    'secondFactor=',
    'Second-Factor=required',
    'require_second_factor=true',
  ])('demands a second factor, in any spelling and whatever else the query holds: %#', async (query) => {
    const check = async (login) =>
      hufu.http.get(`/auth/check?${query}`, (await signIn({ roles: ['super_admin'] }, login)).headers);
    expect((await check({ secondFactorChecked: true })).status).toBe(200);
    expect(await check({})).toMatchObject({ status: 403, headers: { 'x-hufu-reason': 'SECOND_FACTOR_REQUIRED' } });
  });

  it('takes no value in the query for a demand of a second factor', async () => {
    const { headers } = await signIn({ roles: ['super_admin'] });
    expect(await statusOf('/auth/check?permission=second_factor:reset&search=second+factor', headers)).toBe(200);
  });

  it('asks for 16 permissions at most', async () => {
    const { headers } = await signIn({ roles: ['super_admin'] });
    const asking = (length) => `/auth/check?${Array.from({ length }, (_, index) => `permission=p${index}`).join('&')}`;
    expect([await statusOf(asking(16), headers), await statusOf(asking(17), headers)]).toEqual([200, 403]);
  });

  it('refuses with 401 and the reason, whatever is wrong with the token or the device', async () => {
    const bound = await signIn({}, { policy: Policy.DEVICE, device: { platform: 'Web', fingerprint: 'fp' } });
    const ended = await signIn();
    await hufu.root.forceLogout({ userId: ended.user.id });
    const from = (fingerprint) => ({ ...bound.headers, 'X-Platform': 'Web', 'X-Fingerprint': fingerprint });
    expect(await statusOf('/auth/check', from('fp'))).toBe(200);
    for (const [headers, reason] of [
      [bound.headers, 'DEVICE_REQUIRED'],
      [from('another'), 'DEVICE_MISMATCH'],
      [from('f'.repeat(300)), 'INVALID_ARGUMENT'],
      [ended.headers, 'SESSION_FORCED_OUT'],
      [bearer('x'.repeat(9000)), 'TOKEN_INVALID'],
    ]) {
      const answer = await hufu.http.get('/auth/check', headers);
      expect(answer).toMatchObject({ status: 401, body: { reason }, headers: { 'x-hufu-reason': reason } });
      expect(answer.headers).not.toHaveProperty('x-user-id');
    }
  });

  it('answers 503 while the server is down', async () => {
    const { headers } = await signIn();
    const down = await hufu.replica();
    onTestFinished(down.stop);
    await down.server.close();
    expect(await down.http.get('/auth/check', headers)).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
  });
});
