import axios from 'axios';
import { describe, expect, it } from 'vitest';
import { outcome, untilTheEnd, useHufu } from '../support/hufu.js';
import { issueCode, otherThan } from '../support/second-factor.js';
import { createAccount, DIALECTS, startBrowser } from '../support/token-manager.js';

const hufu = useHufu();

describe.each(DIALECTS)('a login with a second factor, under %s', (dialect) => {
  it('asks for an otp, and leaves the current session alone until it gets the right one', async () => {
    const { auth, storage, requests } = await startBrowser(hufu, dialect);
    const { user, credentials } = await createAccount(hufu, dialect, { enrolled: true });
    const [session, stored] = [auth.session, new Map(storage.items)];

    expect(await outcome(auth.login(credentials))).toBe('SECOND_FACTOR_REQUIRED');
    expect(await outcome(auth.login({ ...credentials, otp: user.wrongOtp() }))).toBe('SECOND_FACTOR_INVALID');
    expect(auth.session).toBe(session);
    expect(storage.items).toEqual(stored);
    expect(requests.filter(({ path }) => !path.endsWith('/login'))).toEqual([]);
    expect(await auth.profile()).toBe(200);

    expect((await auth.login({ ...credentials, otp: user.nextOtp() })).userId).toBe(user.id);
  });
});

describe.each(['v1', 'pair', 'strict-pair'])('a login by code, under %s', (dialect) => {
  it('takes the same code again with an otp, and keeps neither', async () => {
    const { auth, storage } = await startBrowser(hufu, dialect, { signIn: false });
    const { user, credentials } = await createAccount(hufu, dialect, { enrolled: true });
    const [{ account }, code, [otp]] = [credentials, await issueCode(hufu, user), user.recoveryCodes];

    expect(await outcome(auth.login({ account, code: otherThan(code) }))).toBe('CREDENTIALS_INVALID');
    expect(await outcome(auth.login({ account, code }))).toBe('SECOND_FACTOR_REQUIRED');
    expect((await auth.login({ account, code, otp })).userId).toBe(user.id);
    const kept = [...storage.items.values(), JSON.stringify(auth.session)].join();
    expect(kept).not.toMatch(new RegExp(`\\b(${code}|${otp})\\b`));
  });
});

it('refuses a code under v2, and sends nothing', async () => {
  const { auth, credentials, requests } = await startBrowser(hufu, 'v2', { signIn: false });
  const login = auth.login({ account: credentials.account, code: '123456' });
  await expect(login).rejects.toThrow(new TypeError('v2 has no login by code; use a password, or another dialect'));
  expect(requests).toEqual([]);
});

it.each(['v1', 'v2'])("goes by the password under %s when a form's captcha comes along as `code`", async (dialect) => {
  const { auth, credentials } = await startBrowser(hufu, dialect, { signIn: false });
  expect(await outcome(auth.login({ ...credentials, code: 'x7Kq' }))).toBe('OK');
});

it('asks for an otp also when the gateway sends failures on 200', async () => {
  const gateway = await untilTheEnd(hufu.replica({ env: { HUFU_HTTP_STATUS: 'always-200' } }));
  const { auth } = await startBrowser(gateway, 'v1', { signIn: false });
  const { credentials } = await createAccount(gateway, 'v1', { enrolled: true });
  await expect(auth.login(credentials)).rejects.toMatchObject({ reason: 'SECOND_FACTOR_REQUIRED', status: 200 });
});

it('hands the app a refusal that is about an otp, without a refresh or a second try', async () => {
  const gateway = await untilTheEnd(hufu.replica({ env: { HUFU_ADMIN_SECOND_FACTOR: 'true' } }));
  const { auth } = await startBrowser(gateway, 'pair', { signIn: false });
  await auth.login({ account: 'admin', password: 'admin123' });
  const { user, credentials } = await createAccount(gateway, 'pair', { enrolled: true });
  const api = axios.create({ baseURL: gateway.url, proxy: false, validateStatus: () => true });
  auth.attach(api);

  for (const [path, body, status, reason] of [
    ['/api/v2/user/forceLogoutUser', { target_user_id: user.id }, 403, 'SECOND_FACTOR_REQUIRED'],
    ['/api/auth/login', credentials, 401, 'SECOND_FACTOR_REQUIRED'],
    ['/api/auth/login', { ...credentials, otp: user.wrongOtp() }, 401, 'SECOND_FACTOR_INVALID'],
  ]) {
    const response = await auth.fetch(path, { method: 'POST', body: JSON.stringify(body) });
    expect([response.status, (await response.json()).reason]).toEqual([status, reason]);
    expect(await api.post(path, body)).toMatchObject({ status, data: { reason } });
  }
  expect(auth.events).toEqual(['login']);
});
