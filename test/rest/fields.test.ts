import { describe, expect, it } from 'vitest';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';

const hufu = useHufu({ env: { HUFU_REGISTRATION: 'open' } });
const login = (body) => hufu.http.post('/api/auth/login', { password: 'demo1234', ...body });

describe('/api/auth/login', () => {
  const PAIR = { code: 0, data: { user: { userName: 'demo' }, token: { expiresIn: '15m' } } };
  const STRICT = { message: '登录成功', data: { user: { id: 12345 }, accessToken: expect.any(String) } };

  it.each([
    [{ username: 'demo' }],
    [{ account: ' DEMO@example.com ' }],
    [{ account: '13800000002', phone: '', email: null }],
    [{ userName: '', username: 'demo' }],
    [{ username: 'demo', email: 'admin@example.com' }],
    [{ userName: 'demo', email: 'admin@example.com', username: 'admin', account: {} }],
    [{ userName: 'demo', phone: 0 }],
  ])("gives %j the pair's answer", async (body) => {
    expect((await login(body)).body).toMatchObject(PAIR);
  });

  it.each([
    [{ email: 'demo@example.com' }],
    [{ email: ' Demo@Example.com', phone: ' ', userName: '' }],
    [{ phone: '13800000002', userName: 'admin', email: 'admin@example.com', account: 'admin' }],
  ])("gives %j the strict pair's answer", async (body) => {
    expect((await login(body)).body).toMatchObject(STRICT);
  });

  it('takes only an e-mail address for email', async () => {
    expect((await login({ email: 'demo' })).body).toEqual({
      success: false,
      message: '邮箱或密码错误',
      reason: 'CREDENTIALS_INVALID',
    });
  });

  it('lists the fields that it takes for a body with none of them', async () => {
    expect((await login({ loginName: 'demo' })).body).toMatchObject({
      code: 400,
      field: 'userName',
      message: '用户名不能为空，请提供 userName、username、account、email 或 phone',
    });
  });
});

describe('a refusal names the field as the request spells it', () => {
  const password = PASSWORD;
  const device = { 'X-Fingerprint': 'fp', 'X-Platform': 'Web' };
  const keyed = { ...device, 'X-Api-Key': API_KEY };

  it.each([
    ['/api/auth/login', { userName: '', password }, 'userName', '用户名不能为空'],
    ['/api/auth/login', { username: ' ', password }, 'username', '用户名不能为空'],
    ['/api/auth/login', { account: 'demo' }, 'password', '密码不能为空'],
    ['/api/auth/login', { email: '', password }, 'email', '邮箱不能为空'],
    ['/api/auth/login', { userName: 'a\x01b', password }, 'userName', '登录账号格式错误'],
    ['/api/auth/login', { phone: '1\x012', password }, 'phone', '登录账号格式错误'],
    ['/api/auth/refresh', {}, 'refreshToken', '刷新令牌不能为空'],
    ['/api/auth/refresh-token', {}, 'refreshToken', '请提供刷新令牌'],
    ['/api/auth/register', { userName: 'demo', password }, 'userName', '用户名已被使用'],
    ['/api/auth/pair/register', { password }, 'userName', '用户名不能为空'],
    ['/api/auth/pair/register', { userName: 'n', nickName: 'n'.repeat(999), password }, 'nickName', '昵称过长'],
    ['/api/v2/user/login', {}, 'user_id', '用户ID不能为空', device],
    ['/api/v2/user/login', { user_id: 'a b' }, 'user_id', '用户ID格式错误', keyed],
    ['/api/v2/user/login', { user_id: 'a\x01b', password }, 'user_id', '登录账号格式错误', device],
    ['/api/v2/user/login', {}, 'X-Platform', '设备信息缺失', { 'X-Fingerprint': 'fp' }],
    ['/api/auth/login', { account: 'demo', password }, 'X-Platform', '平台标识过长', { 'X-Platform': 'p'.repeat(33) }],
    ['/api/v2/user/forceLogoutUser', { target_user_id: 'a b' }, 'target_user_id', '用户ID格式错误', keyed],
    [
      '/api/v2/user/forceLogoutUser',
      { target_user_id: 1, platform: 'p'.repeat(33) },
      'platform',
      '平台标识过长',
      keyed,
    ],
  ])('%s, case %#', async (path, sent, field, message, headers = {}) => {
    const { body } = await hufu.http.post(path, sent, headers);
    expect([body.field, body.message ?? body.msg]).toEqual([field, message]);
  });

  it('for a new password that the server finds too short', async () => {
    const { tokens } = await hufu.signIn(await hufu.createUser());
    const passwords = { oldPassword: password, newPassword: 'short' };
    const { body } = await hufu.http.post('/api/auth/change-password', passwords, bearer(tokens.accessToken));
    expect(body.field).toBe('newPassword');
  });
});
