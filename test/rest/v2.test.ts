import { beforeAll, describe, expect, it } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { createKey } from '../support/api-keys.js';
import { API_KEY } from '../support/credentials.js';
import { bearer } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';

const hufu = useHufu();
const web = { 'X-Fingerprint': 'fp-1', 'X-Platform': 'Web' };
/** The headers of a back end that signs users in, and of one that signs them out. */
const [key, revokingKey] = [{}, {}];
beforeAll(async () => {
  key['X-Api-Key'] = (await createKey(hufu, 'hufu:sign-in')).key;
  revokingKey['X-Api-Key'] = (await createKey(hufu, 'sessions:revoke')).key;
});

const post = (name, body, headers = web) => hufu.http.post(`/api/v2/user/${name}`, body, headers);
const userInfo = (token, headers = web) =>
  hufu.http.get('/api/v2/protected/userInfo', { ...bearer(token), ...headers });
const signIn = async (headers = web) => (await post('login', { user_id: '12345' }, { ...headers, ...key })).body.data;
const refused = (status, reason) => ({ status: 401, body: { code: 401, status, reason } });

describe('login', () => {
  it.each([
    ['a password', { user_id: 12345, password: 'demo1234' }, web],
    ['a key of the settings', { user_id: '12345' }, { ...web, 'X-Api-Key': API_KEY }],
  ])('takes %s', async (_, body, headers) => {
    expect((await post('login', body, headers)).body).toEqual({
      code: 200,
      msg: '登录成功',
      data: {
        access_token: expect.stringMatching(/^eyJ0eXAiOiJKV1QiLCJhbGciOiJIUzI1NiJ9\./),
        refresh_token: expect.stringMatching(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/),
        ...{ token_type: 'Bearer', expires_in: 900, refresh_expires_in: 604800 },
      },
    });
  });

  it('refuses an id alone, and names both ways in', async () => {
    const answer = await post('login', { user_id: '12345' });
    expect(answer).toMatchObject(refused('AUTH_ERROR', 'CREDENTIALS_INVALID'));
    expect(answer.body.msg).toMatch(/password.*X-Api-Key/);
  });

  it('refuses a wrong password, a wrong key, an unknown user and a disabled one', async () => {
    expect(await post('login', { user_id: '12345', password: 'wrong' })).toMatchObject(
      refused('AUTH_ERROR', 'CREDENTIALS_INVALID'),
    );
    expect(await post('login', { user_id: '12345' }, { ...web, 'X-Api-Key': 'x' })).toMatchObject(
      refused('AUTH_ERROR', 'CREDENTIALS_INVALID'),
    );
    expect(await post('login', { user_id: 'nobody' }, { ...web, ...key })).toMatchObject(
      refused('AUTH_ERROR', 'USER_NOT_FOUND'),
    );
    const { id } = await hufu.createUser({ password: '' });
    await hufu.root.admin.updateUser({ userId: id, enabled: false });
    expect((await post('login', { user_id: id }, { ...web, ...key })).body).toMatchObject({
      code: 403,
      msg: '用户已被禁用',
    });
  });

  it('checks device headers, then parameters, and sends both failures as HTTP 400', async () => {
    for (const headers of [{}, { 'X-Platform': 'Web' }, { 'X-Fingerprint': 'fp', 'X-Platform': ' ' }]) {
      expect(await post('login', '{', headers)).toMatchObject({
        status: 400,
        body: { code: 502, msg: '设备信息缺失', reason: 'DEVICE_REQUIRED' },
      });
    }
    expect(await post('login', {})).toMatchObject({ status: 400, body: { code: 501, msg: '用户ID不能为空' } });
  });

  it('refuses a number too large to be exact, rather than sign in its neighbour', async () => {
    await hufu.createUser({ id: '9007199254740992', password: '' });
    expect((await post('login', '{"user_id":9007199254740993}', { ...web, ...key })).body.code).toBe(501);
  });
});

describe('refreshToken', () => {
  it('gives a new access token and no new refresh token', async () => {
    const { refresh_token, access_token } = await signIn();
    const { body } = await post('refreshToken', { refresh_token: refresh_token.toUpperCase(), user_id: 12345 });
    expect(body).toEqual({
      code: 200,
      msg: '刷新token成功',
      data: { access_token: expect.any(String), token_type: 'Bearer', expires_in: 900 },
    });
    expect(body.data.access_token).not.toBe(access_token);
    expect((await userInfo(body.data.access_token)).status).toBe(200);
  });

  it("refuses another device and another user's id, and the session lives", async () => {
    const request = { refresh_token: (await signIn()).refresh_token, user_id: '12345' };
    expect(await post('refreshToken', request, { ...web, 'X-Fingerprint': 'other' })).toMatchObject(
      refused('AUTH_ERROR', 'DEVICE_MISMATCH'),
    );
    expect(await post('refreshToken', { ...request, user_id: '1' })).toMatchObject(
      refused('TOKEN_ERROR', 'TOKEN_INVALID'),
    );
    expect((await post('refreshToken', request)).status).toBe(200);
  });
});

describe('logout', () => {
  const platformOnly = { 'X-Platform': 'Web' };

  it.each(['body', 'header'])('takes the token from the %s, without a fingerprint', async (place) => {
    const { refresh_token, access_token } = await signIn();
    const [body, headers] = place === 'body' ? [{ refresh_token }, {}] : [{}, { refreshToken: refresh_token }];
    expect((await post('logout', { user_id: '12345', ...body }, { ...platformOnly, ...headers })).body).toEqual({
      code: 200,
      msg: '登出成功',
    });
    expect(await userInfo(access_token)).toMatchObject(refused('TOKEN_ERROR', 'SESSION_ENDED'));
    expect(await post('refreshToken', { refresh_token, user_id: '12345' })).toMatchObject(
      refused('TOKEN_ERROR', 'SESSION_ENDED'),
    );
  });

  it('succeeds, and ends nothing, with a token that matches no session', async () => {
    const { access_token } = await signIn();
    for (const refresh_token of [crypto.randomUUID(), 'nonsense']) {
      expect((await post('logout', { user_id: '12345', refresh_token }, platformOnly)).body.msg).toBe('登出成功');
    }
    expect((await userInfo(access_token)).status).toBe(200);
  });

  it('needs the platform and a token', async () => {
    expect((await post('logout', { user_id: '12345', refresh_token: 'x' }, {})).body.code).toBe(502);
    expect((await post('logout', { user_id: '12345' }, platformOnly)).body).toMatchObject({
      code: 501,
      msg: '刷新令牌不能为空',
    });
  });
});

describe('forceLogoutUser', () => {
  it('needs an administrator or the API key', async () => {
    const body = { target_user_id: '12345' };
    expect(await post('forceLogoutUser', body, {})).toMatchObject(refused('AUTH_ERROR', 'CREDENTIALS_INVALID'));
    const { access_token } = await signIn();
    const denied = { status: 403, body: { code: 403, status: 'PERMISSION_DENIED' } };
    expect(await post('forceLogoutUser', body, { ...web, ...bearer(access_token) })).toMatchObject(denied);
    expect((await userInfo(access_token)).status).toBe(200);
  });

  it('does not report success for a name in place of an id', async () => {
    const answer = await post('forceLogoutUser', { target_user_id: 'demo' }, revokingKey);
    expect(answer).toMatchObject({ status: 400, body: { code: 501, msg: '用户不存在', reason: 'USER_NOT_FOUND' } });
    const { id } = await hufu.createUser({ password: '' });
    await hufu.root.admin.deleteUser({ userId: id });
    expect((await post('forceLogoutUser', { target_user_id: id }, revokingKey)).status).toBe(200);
  });

  it('ends one platform, then all, whatever the policy', async () => {
    const ios = { ...web, 'X-Platform': 'iOS' };
    const [onWeb, onIos] = [await signIn(), await signIn(ios)];
    const pair = (await hufu.signIn({ id: '12345' }, { device: { platform: 'Android' } })).tokens;
    const admin = (
      await hufu.signIn({ id: '1' }, { policy: Policy.DEVICE, device: { platform: 'Web', fingerprint: 'fp-1' } })
    ).tokens;

    const first = await post(
      'forceLogoutUser',
      { target_user_id: 12345, platform: 'web' },
      { ...web, ...bearer(admin.accessToken) },
    );
    expect(first.body).toMatchObject({ code: 200, msg: '用户 12345 在 Web 平台的Token已失效' });
    expect([(await userInfo(onWeb.access_token)).status, (await userInfo(onIos.access_token, ios)).status]).toEqual([
      401, 200,
    ]);

    expect((await post('forceLogoutUser', { target_user_id: '12345' }, revokingKey)).body.msg).toBe(
      '用户 12345 的所有Token已失效',
    );
    expect(await post('refreshToken', { refresh_token: onIos.refresh_token, user_id: '12345' }, ios)).toMatchObject(
      refused('TOKEN_ERROR', 'SESSION_FORCED_OUT'),
    );
    expect(await outcome(hufu.client.refresh({ token: pair.refreshToken }))).toBe('SESSION_FORCED_OUT');
  });
});

describe('a device token', () => {
  it('reads the user on the protected route, with or without the unneeded headers', async () => {
    const { access_token, refresh_token } = await signIn();
    for (const extra of [{}, { refreshToken: refresh_token, 'X-Device-Id': 'any' }]) {
      expect((await userInfo(access_token, { ...web, ...extra })).body).toMatchObject({
        code: 200,
        data: { id: 12345, username: 'demo' },
      });
    }
    expect(await userInfo(access_token, {})).toMatchObject({ status: 400, body: { code: 502 } });
  });

  it.each(['/api/v2/protected/userInfo', '/api/v1/auth/verify', '/api/auth/profile'])(
    'works on %s only with its device',
    async (path) => {
      const utf8 = (text) => Buffer.from(text).toString('latin1');
      const device = { 'X-Fingerprint': utf8('设备, 100%'), 'X-Platform': utf8('小程序') };
      const token = bearer((await signIn(device)).access_token);
      expect((await hufu.http.get(path, { ...token, ...device })).status).toBe(200);
      expect(await hufu.http.get(path, { ...token, ...web })).toMatchObject({
        status: 401,
        body: { reason: 'DEVICE_MISMATCH' },
      });
    },
  );
});
