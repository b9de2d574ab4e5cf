import { describe, expect, it } from 'vitest';
import { PASSWORD } from '../support/credentials.js';
import { bearer, claimsOf } from '../support/http.js';
import { useHufu } from '../support/hufu.js';

const hufu = useHufu();
const login = (body, headers) => hufu.http.post('/api/v1/user/login', body, headers);
const refresh = (body, headers) => hufu.http.post('/api/v1/auth/refresh', body, headers);
const verify = (token) => hufu.http.get('/api/v1/auth/verify', bearer(token));
const failure = (code, msg, reason) => ({ status: code, body: { code, msg, reason } });
const seconds = () => hufu.clock() / 1000;

async function signIn() {
  const user = await hufu.createUser();
  return { user, token: (await login({ account: user.account, password: PASSWORD })).body.token };
}

describe('login', () => {
  it('answers with the token, its expiry, and the user with roles and permissions', async () => {
    const { status, body } = await login({ action: 'username', account: 'admin', password: 'admin123' });
    expect(status).toBe(200);
    expect(body).toEqual({
      code: 200,
      msg: '登录成功',
      token: expect.any(String),
      expireTime: seconds() + 7200,
      data: {
        ...{ id: 1, username: 'admin', nickname: '管理员', avatar: '', email: 'admin@example.com' },
        roles: [
          {
            id: 1,
            name: '超级管理员',
            iden: 'super_admin',
            permissions: expect.arrayContaining([{ id: 1, name: 'users:list', description: '查看用户列表' }]),
          },
        ],
      },
    });
  });

  it.each([
    ['email', 'demo@example.com', 200],
    ['phone', '13800000002', 200],
    ['pwd', '13800000002', 200],
    [undefined, '12345', 200],
    ['username', '13800000002', 401],
    [' Phone', 13800000002, 200],
    ['pwd', 12345, 200],
    ['sms', 'demo', 501],
  ])('with action %s and account %s gets %i', async (action, account, code) => {
    expect((await login({ action, account, password: 'demo1234' })).body.code).toBe(code);
  });

  it('refuses a wrong password and a disabled user', async () => {
    const { user } = await signIn();
    expect(await login({ account: user.account, password: 'wrong' })).toMatchObject(
      failure(401, '账号或密码错误', 'CREDENTIALS_INVALID'),
    );
    await hufu.root.admin.updateUser({ userId: user.id, enabled: false });
    expect(await login({ account: user.account, password: PASSWORD })).toMatchObject(
      failure(403, '用户已被禁用', 'USER_DISABLED'),
    );
  });

  it('names each missing field', async () => {
    const info = { account: '登录账号必须传递', password: '密码必须传递' };
    expect(await login({})).toMatchObject({
      status: 501,
      body: { code: 501, msg: '参数错误', info, reason: 'INVALID_ARGUMENT' },
    });
  });
});

describe('verify', () => {
  it('nests the claims in data.data, by GET and by POST', async () => {
    const { token } = (await login({ account: 'demo', password: 'demo1234' }, { 'X-Fingerprint': 'abc' })).body;
    const data = { id: 12345, loginTime: seconds(), account: 'demo', platform: 'Web', fingerprint: 'abc' };
    const expected = {
      code: 200,
      msg: '解析成功',
      data: { iat: seconds(), nbf: seconds(), exp: seconds() + 7200, iss: '', aud: '', data },
    };
    expect((await verify(token)).body).toEqual(expected);
    expect((await hufu.http.post('/api/v1/auth/verify', { token })).body).toEqual(expected);
  });

  it('refuses a missing token and an expired one', async () => {
    const { token } = await signIn();
    expect(await hufu.http.get('/api/v1/auth/verify')).toMatchObject({
      status: 401,
      body: { code: 401, reason: 'TOKEN_INVALID' },
    });
    hufu.clock.advance('2h');
    expect(await verify(token)).toMatchObject(failure(401, 'Token验证失败：Token过期', 'TOKEN_EXPIRED'));
  });
});

describe('refresh', () => {
  it.each([
    ['is about to expire', '110m'],
    ['expired some minutes ago', '125m'],
  ])('extends a token that %s, for the same user', async (_, wait) => {
    const { token } = await signIn();
    hufu.clock.advance(wait);
    const { status, body } = await refresh({ token });
    expect([status, body]).toEqual([
      200,
      { code: 200, msg: '续签成功', token: expect.any(String), expireTime: seconds() + 7200 },
    ]);
    expect(claimsOf(body.token)).toMatchObject({ exp: body.expireTime, data: claimsOf(token).data });
    expect((await verify(body.token)).status).toBe(200);
  });

  it('reads the token from token, then data.token, then the header', async () => {
    const { token } = await signIn();
    const answers = [
      await refresh({ token, data: { token: 'x' } }, bearer('x')),
      await refresh({ token, data: '' }),
      await refresh({ data: { token } }, bearer('x')),
      await refresh(undefined, bearer(token)),
      await refresh(`data%5Btoken%5D=${token}`, { 'Content-Type': 'application/x-www-form-urlencoded' }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200]);
  });

  it('gives concurrent requests one token', async () => {
    const { token } = await signIn();
    const answers = await Promise.all(Array.from({ length: 10 }, () => refresh({ token })));
    expect([...new Set(answers.map(({ body }) => body.token))]).toEqual([expect.stringMatching(/^eyJ/)]);
  });

  it.each([[{}], [{ token: '' }], [{ token: null }], [{ token: '  ' }], [undefined]])(
    'asks for a token given %j',
    async (body) => {
      expect(await refresh(body)).toMatchObject(failure(400, 'Token不能为空', 'INVALID_ARGUMENT'));
    },
  );

  it('refuses a token that is malformed, altered or too long', async () => {
    const { token } = await signIn();
    for (const bad of ['not-a-token', crypto.randomUUID(), token.replace('.eyJ', '.eyK'), token + 'x'.repeat(10_000)]) {
      expect(await refresh({ token: bad })).toMatchObject(failure(401, 'Token无效或已过期', 'TOKEN_INVALID'));
    }
  });

  it('refuses a token that expired long ago', async () => {
    const { token } = await signIn();
    hufu.clock.advance('3h');
    expect(await refresh({ token })).toMatchObject(failure(401, 'Token已过期太久，请重新登录', 'TOKEN_EXPIRED'));
  });

  it('refuses a token that was replayed, and then its successor', async () => {
    const { token } = await signIn();
    const next = (await refresh({ token })).body.token;
    await verify(next);
    hufu.clock.advance('1m');
    expect(await refresh({ token })).toMatchObject(failure(401, 'Token已失效，请重新登录', 'TOKEN_REUSED'));
    expect(await refresh({ token: next })).toMatchObject(failure(401, 'Token已失效，请重新登录', 'SESSION_ENDED'));
  });

  it('tells that the user is disabled or gone', async () => {
    const { user, token } = await signIn();
    await hufu.root.admin.updateUser({ userId: user.id, enabled: false });
    expect(await refresh({ token })).toMatchObject(failure(403, '用户已被禁用', 'USER_DISABLED'));
    await hufu.root.admin.deleteUser({ userId: user.id });
    expect(await refresh({ token })).toMatchObject(failure(404, '用户不存在', 'USER_NOT_FOUND'));
    expect((await verify(token)).status).toBe(401);
  });
});

describe('logout', () => {
  const logout = (headers) => hufu.http.post('/api/v1/user/logout', undefined, headers);

  it('ends the session, and may be repeated', async () => {
    const { token } = await signIn();
    expect([(await logout(bearer(token))).body, (await logout(bearer(token))).body]).toEqual(
      Array(2).fill({ code: 200, msg: '登出成功' }),
    );
    expect(await verify(token)).toMatchObject(failure(401, 'Token已失效，请重新登录', 'SESSION_ENDED'));
  });

  it('needs a token of ours', async () => {
    expect([(await logout()).status, (await logout(bearer('x'))).status]).toEqual([401, 401]);
  });
});
