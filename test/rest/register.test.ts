import { parseSetCookie } from 'cookie';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { createKey } from '../support/api-keys.js';
import { API_KEY, PASSWORD as password } from '../support/credentials.js';
import { useHufu } from '../support/hufu.js';

const hufu = useHufu({ env: { HUFU_REGISTRATION: 'open' } });
const PATH = '/api/auth/pair/register';
const register = (body, headers) => hufu.http.post(PATH, { password, ...body }, headers);

async function policiesOf({ id }) {
  const { sessions } = await hufu.root.admin.listSessions({ filter: { userId: String(id) } });
  return sessions.map(({ policy }) => policy);
}

describe('a registration in the pair dialect', () => {
  it("gets a login's answer with 201, and a PAIR session", async () => {
    const { status, body } = await register({ userName: 'mei', email: 'mei@example.com', nickName: '小梅' });
    const user = { id: expect.any(String), userName: 'mei', email: 'mei@example.com', nickName: '小梅', roles: [] };
    const token = { accessToken: expect.any(String), refreshToken: expect.any(String), expiresIn: '15m' };
    expect([status, body]).toEqual([201, { success: true, code: 0, data: { user, token } }]);
    expect(await policiesOf(body.data.user)).toEqual([Policy.PAIR]);
  });

  it.each(['username', 'account'])('takes %s and nickname as other spellings', async (name) => {
    const { body } = await register({ [name]: `by-${name}`, email: `${name}@example.com`, nickname: '小兰' });
    expect(body.data.user).toMatchObject({ userName: `by-${name}`, nickName: '小兰' });
  });

  it('puts a remembered refresh token in the cookie alone', async () => {
    const { headers, text } = await register({ phone: '13900000001', cookie: true, rememberMe: true });
    const { value, maxAge } = parseSetCookie(headers['set-cookie'][0]);
    expect([maxAge, text.includes(value)]).toEqual([30 * 86_400, false]);
    expect((await hufu.http.post('/api/auth/refresh', {}, { Cookie: `hufu_refresh=${value}` })).status).toBe(200);
  });

  it('creates nobody for a page that may not have the cookie', async () => {
    const body = { userName: 'lured', cookie: true };
    expect((await register(body, { Origin: 'https://other.example.com' })).status).toBe(403);
    expect((await register(body)).status).toBe(201);
  });

  it.each([
    [409, { userName: 'demo' }],
    [400, { userName: 'weak', password: 'short' }],
    [400, {}],
  ])("fails with %i in the pair's envelope for %j", async (status, body) => {
    expect(await register(body)).toMatchObject({ status, body: { success: false, code: status, statusCode: status } });
  });

  it('needs the API key while registration is closed', async () => {
    const closed = await hufu.replica({ env: { HUFU_REGISTRATION: 'closed' } });
    onTestFinished(closed.stop);
    const send = (headers) => closed.http.post(PATH, { userName: 'invited', password }, headers);
    expect((await send()).body).toMatchObject({ code: 403, message: '注册已关闭' });
    expect((await send({ 'X-Api-Key': API_KEY })).status).toBe(201);
    const { key } = await createKey(closed, 'users:write');
    const message = expect.stringContaining('hufu:sign-in');
    expect((await send({ 'X-Api-Key': key })).body).toMatchObject({ code: 403, message });
  });
});

it("/api/auth/register answers as the strict pair, even to a body with the pair's fields", async () => {
  const body = { userName: 'strict', password, nickName: '小严', cookie: true, rememberMe: true };
  const answer = await hufu.http.post('/api/auth/register', body);
  expect(answer.body).toMatchObject({ message: '注册成功', data: { accessToken: expect.any(String) } });
  expect(answer.headers).toHaveProperty('set-cookie');
  expect(await policiesOf(answer.body.data.user)).toEqual([Policy.STRICT_PAIR]);
});
