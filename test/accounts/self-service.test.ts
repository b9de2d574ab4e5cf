import { describe, expect, it } from 'vitest';
import { LogoutScope } from '../../src/client/index.js';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { bearer, claimsOf } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createPerson } from '../support/people.js';

const NEW_PASSWORD = 'quince-meadow-41';

const hufu = useHufu({ env: { HUFU_REGISTRATION: 'open' } });
const register = (body) => hufu.http.post('/api/auth/register', { password: PASSWORD, ...body });
const login = (userName, password = PASSWORD, more = {}) =>
  hufu.http.post('/api/auth/login', { userName, password, ...more });
const auth = ({ tokens }) => bearer(tokens.accessToken);
const profileStatus = async (person) => (await hufu.http.get('/api/auth/profile', auth(person))).status;

describe('registration', () => {
  it.each([{ phone: '13700000001' }, { email: 'sun@example.com' }, { userName: '孙悟空' }])(
    'takes %j, signs the user in, and gives no role even if asked',
    async (name) => {
      const { status, body } = await register({ ...name, nickname: '新人', roles: ['super_admin'], id: '7' });
      expect([status, body.message, body.data.user.nickname]).toEqual([201, '注册成功', '新人']);
      expect(body.data.user.id).toBeGreaterThan(12345);
      const profile = await hufu.http.get('/api/auth/profile', bearer(body.data.accessToken));
      expect(profile.body.data).toMatchObject({ id: String(body.data.user.id), roles: [] });
      expect((await login(Object.values(name)[0])).status).toBe(200);
    },
  );

  it('answers 409 for a name that is taken in any spelling or kind', async () => {
    for (const name of [{ userName: 'ADMIN' }, { userName: '1' }, { phone: '+86 138 0000 0001' }]) {
      expect(await register(name)).toMatchObject({ status: 409, body: { reason: 'ALREADY_EXISTS' } });
    }
  });

  it('creates one user from a double click', async () => {
    const answers = await Promise.all([register({ userName: 'twice' }), register({ userName: 'twice' })]);
    expect(answers.map(({ status }) => status).sort()).toEqual([201, 409]);
  });

  it.each([
    ['seven characters', 'k3#vQ9z', 'too_short'],
    ['four emoji, although they are eight code units', '🐯🐉🐍🐎', 'too_short'],
    ['a common password in capitals', 'PASSWORD1', 'too_common'],
    ['one repeated digit', '88888888', 'too_common'],
    ['1,025 bytes', 'x'.repeat(1025), 'too_long'],
  ])('refuses %s', async (_name, password, rule) => {
    expect((await register({ userName: 'weak', password })).status).toBe(400);
    const refusal = await hufu.client.account.register({ username: 'weak', password }).catch((error) => error);
    expect(refusal.violation).toEqual({ field: 'password', rule });
  });

  it('has no rule about composition', async () => {
    for (const [index, password] of ['plumharb', '90417263', '春眠不觉晓处处闻'].entries()) {
      expect((await register({ userName: `plain${index}`, password })).status).toBe(201);
    }
  });

  it('needs a name', async () => {
    expect((await register({ nickname: 'nobody' })).status).toBe(400);
  });
});

describe('closed registration', () => {
  const closed = useHufu({ demoUsers: false });

  it('answers 403, except to a back end with the API key', async () => {
    const send = (headers) => closed.http.post('/api/auth/register', { userName: 'li', password: PASSWORD }, headers);
    expect(await send()).toMatchObject({ status: 403, body: { message: '注册已关闭' } });
    expect((await send({ 'X-Api-Key': API_KEY })).status).toBe(201);
  });
});

describe('passwords and accounts as people type them', () => {
  it('tells apart two passwords that share their first 72 bytes', async () => {
    const shared = 'the quick brown fox jumps over the lazy dog and then runs off into a wood'.slice(0, 72);
    await register({ userName: 'long', password: `${shared}-one` });
    expect((await login('long', `${shared}-two`)).status).toBe(401);
    expect((await login('long', `${shared}-one`)).status).toBe(200);
  });

  it('takes é composed or decomposed as the same', async () => {
    const forms = ['caf\u00e9-au-lait-9', 'cafe\u0301-au-lait-9'];
    for (const [index, password] of forms.entries()) {
      await register({ userName: `accent${index}`, password });
      expect((await login(`accent${index}`, forms[1 - index])).status).toBe(200);
    }
  });

  it('keeps the spaces and the letter case of a password', async () => {
    await register({ userName: 'spaced', password: ' Plum harbour ' });
    const tries = ['Plum harbour', ' plum harbour ', ' Plum harbour '].map((password) => login('spaced', password));
    expect((await Promise.all(tries)).map(({ status }) => status)).toEqual([401, 401, 200]);
  });

  it('signs in Li@Example.com typed in lower case, and keeps the stored spelling', async () => {
    await register({ email: 'Li@Example.com' });
    expect((await login('li@example.com')).body.data.user.email).toBe('Li@Example.com');
  });

  it('answers an unknown account as it does a wrong password', async () => {
    const answers = [await login('no-such-user'), await login('demo')];
    const [unknown, wrong] = answers.map(({ status, body }) => ({ status, ...body, timestamp: '' }));
    expect(unknown).toEqual(wrong);
    expect(unknown.status).toBe(401);
  });
});

describe('changing the password', () => {
  const change = (person, oldPassword, newPassword = NEW_PASSWORD) =>
    hufu.http.post('/api/auth/change-password', { oldPassword, newPassword }, auth(person));

  it('ends the other sessions, and keeps this one refreshing', async () => {
    const here = await createPerson(hufu, { password: PASSWORD });
    const there = await hufu.signIn(here);
    expect((await change(here, PASSWORD)).body.data.endedCount).toBe(1);
    expect([await profileStatus(here), await profileStatus(there)]).toEqual([200, 401]);
    const refresh = ({ tokens }) => outcome(hufu.client.refresh({ token: tokens.refreshToken }));
    expect([await refresh(here), await refresh(there)]).toEqual(['OK', 'SESSION_ENDED']);
    expect([(await login(here.username)).status, (await login(here.username, NEW_PASSWORD)).status]).toEqual([
      401, 200,
    ]);
  });

  it('changes nothing after a wrong old password or a weak new one', async () => {
    const here = await createPerson(hufu, { password: PASSWORD });
    const there = await hufu.signIn(here);
    expect((await change(here, 'not-the-password')).body).toMatchObject({ code: 1101, message: '原密码错误' });
    expect((await change(here, PASSWORD, '12345678')).status).toBe(400);
    expect([await profileStatus(there), (await login(here.username)).status]).toEqual([200, 200]);
  });

  it("does not shield the session from an administrator's later reset", async () => {
    const here = await createPerson(hufu, { password: PASSWORD });
    await change(here, PASSWORD);
    await hufu.root.admin.updateUser({ userId: here.id, password: PASSWORD });
    expect(await profileStatus(here)).toBe(401);
  });

  it('lets one of two racing devices win, and signs the other out', async () => {
    const first = await createPerson(hufu, { password: PASSWORD });
    const devices = [first, await hufu.signIn(first)];
    const answers = await Promise.all(devices.map((device, index) => change(device, PASSWORD, NEW_PASSWORD + index)));
    const statuses = answers.map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([200, 401]);
    expect(await Promise.all(devices.map(profileStatus))).toEqual(statuses);
    expect((await login(first.username, NEW_PASSWORD + statuses.indexOf(200))).status).toBe(200);
  });
});

describe("one's own sessions", () => {
  const list = async (person) => (await hufu.http.get('/api/auth/sessions', auth(person))).body.data;
  const end = (person, path = '') => hufu.http.delete(`/api/auth/sessions${path}`, auth(person));

  it('are listed with their devices, the latest first', async () => {
    const laptop = await createPerson(hufu);
    hufu.clock.advance('1m');
    const phone = await hufu.signIn(laptop, { device: { platform: 'ios', ip: '203.0.113.5', userAgent: 'App/2' } });
    expect(await list(laptop)).toMatchObject([
      { id: phone.session.id, platform: 'iOS', ip: '203.0.113.5', userAgent: 'App/2', current: false },
      { id: laptop.session.id, platform: 'Web', current: true },
    ]);
  });

  it('are ended one by one, or all but this one', async () => {
    const here = await createPerson(hufu);
    const others = [await hufu.signIn(here), await hufu.signIn(here), await hufu.signIn(here)];
    expect((await end(here, `/${others[0].session.id}`)).status).toBe(200);
    expect((await end(here, '/')).status).toBe(404);
    expect(await Promise.all(others.map(profileStatus))).toEqual([401, 200, 200]);
    expect((await end(here)).body.data.endedCount).toBe(2);
    expect(await Promise.all([here, ...others].map(profileStatus))).toEqual([200, 401, 401, 401]);
  });

  it('are neither seen nor ended by another user, even one who knows their id', async () => {
    const [owner, other] = [await createPerson(hufu), await createPerson(hufu)];
    expect((await list(other)).map(({ id }) => id)).toEqual([other.session.id]);

    const answers = [await end(other, `/${owner.session.id}`), await end(other, '/no-such-session')];
    expect(answers.map(({ status, body }) => [status, body.message])).toEqual(Array(2).fill([404, '会话不存在']));
    await end(other);
    await hufu.client.logout({ token: other.tokens.accessToken, userId: owner.id, scope: LogoutScope.ALL });
    await hufu.client.logout({ token: crypto.randomUUID(), userId: owner.id });
    expect([await profileStatus(owner), await profileStatus(other)]).toEqual([200, 401]);
  });
});

describe('remember-me', () => {
  it('gives 30 days instead of 7, at every refresh', async () => {
    const { username } = await hufu.createUser();
    const daysOf = ({ refreshToken }) => (claimsOf(refreshToken).exp - claimsOf(refreshToken).iat) / 86_400;
    const brief = (await login(username)).body.data.token;
    const lasting = (await login(username, PASSWORD, { rememberMe: true })).body.data.token;
    expect([daysOf(brief), daysOf(lasting)]).toEqual([7, 30]);

    hufu.clock.advance('8d');
    const refresh = async ({ refreshToken }) => (await hufu.http.post('/api/auth/refresh', { refreshToken })).body;
    expect((await refresh(brief)).code).toBe(1107);
    expect(daysOf((await refresh(lasting)).data.token)).toBe(30);
  });
});
