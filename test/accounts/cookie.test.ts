import { parseSetCookie } from 'cookie';
import { describe, expect, it } from 'vitest';
import { readGatewaySettings } from '../../gateway/settings.js';
import { PASSWORD } from '../support/credentials.js';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';

const APP = 'https://app.example.com';
const FOREIGN = ['https://blog.example.com', 'https://app.example.com.example.org', 'null'];

describe('the cookie mode', () => {
  const hufu = useHufu({ env: { HUFU_CORS_ORIGINS: `${APP},*`, HUFU_TRUST_PROXY: 'loopback' } });
  const cookieOf = ({ headers }) => headers['set-cookie'] && parseSetCookie(headers['set-cookie'][0]);
  const login = (headers, more) =>
    hufu.http.post('/api/auth/login', { userName: 'demo', password: 'demo1234', cookie: true, ...more }, headers);
  /** As a browser would after `answer`: no body, and the cookie among others. */
  const post = (path, answer, headers) =>
    hufu.http.post(`/api/auth/${path}`, undefined, {
      Cookie: `a=b; hufu_refresh=${cookieOf(answer).value}`,
      ...headers,
    });

  it('keeps the refresh token from scripts, at login and at every refresh', async () => {
    const first = await login();
    const second = await post('refresh', first);
    for (const answer of [first, second]) {
      const { value, ...attributes } = cookieOf(answer);
      expect(attributes).toEqual({
        name: 'hufu_refresh',
        httpOnly: true,
        sameSite: 'strict',
        path: '/api/auth',
        maxAge: 7 * 86_400,
      });
      expect(answer.text).not.toContain(value);
      expect(Object.keys(answer.body.data.token)).toEqual(['accessToken', 'expiresIn']);
    }
    expect(cookieOf(second).value).not.toBe(cookieOf(first).value);
  });

  it('is off unless asked for', async () => {
    expect(cookieOf(await login({}, { cookie: undefined }))).toBeUndefined();
  });

  it('lasts 30 days with remember-me', async () => {
    expect(cookieOf(await login({}, { rememberMe: true })).maxAge).toBe(30 * 86_400);
  });

  it('is Secure everywhere but on plain-HTTP loopback', async () => {
    expect(cookieOf(await login({ Host: 'auth.example.com' })).secure).toBe(true);
    expect(cookieOf(await login({ 'X-Forwarded-Proto': 'https' })).secure).toBe(true);
    expect(cookieOf(await login({ Host: 'localhost:3000' })).secure).toBeUndefined();
  });

  it("refreshes for the gateway's own origin, a listed one, and a page behind a proxy that rewrites Host", async () => {
    const proxied = { Origin: 'https://www.example.com', 'Sec-Fetch-Site': 'same-origin' };
    for (const headers of [{ Origin: hufu.url }, { Origin: APP }, proxied]) {
      expect((await post('refresh', await login(headers), headers)).status).toBe(200);
    }
  });

  it.each(FOREIGN)('is not used, set or cleared by a page of %s, although CORS allows *', async (Origin) => {
    const signedIn = await login();
    const answers = [
      await post('refresh', signedIn, { Origin }),
      await post('logout', signedIn, { Origin }),
      await login({ Origin }),
      // SameSite keeps the cookie out of a request from another site.
      await hufu.http.post('/api/auth/logout', undefined, { Origin }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([403, 403, 403, 401]);
    expect(answers.filter(cookieOf)).toEqual([]);
    expect((await post('refresh', signedIn)).status).toBe(200);
  });

  it('leaves a page of any origin free to sign out with a bearer token', async () => {
    const { accessToken } = (await login({}, { cookie: false })).body.data.token;
    const headers = { ...bearer(accessToken), Origin: FOREIGN[0] };
    expect((await hufu.http.post('/api/auth/logout', undefined, headers)).status).toBe(200);
  });

  it('ends the session and clears the cookie at logout, also twice or after the user was deleted', async () => {
    const user = await hufu.createUser();
    const credentials = { userName: user.username, password: PASSWORD };
    const [first, second] = [await login({}, credentials), await login({}, credentials)];
    const answers = [await post('logout', first), await post('logout', first)];
    expect((await post('refresh', first)).body.reason).toBe('SESSION_ENDED');
    await hufu.root.admin.deleteUser({ userId: user.id });
    answers.push(await post('logout', second));
    for (const answer of answers) {
      expect([answer.status, cookieOf(answer)]).toMatchObject([200, { value: '', maxAge: 0, path: '/api/auth' }]);
    }
  });
});

describe('HUFU_COOKIE_PATH', () => {
  const read = (HUFU_COOKIE_PATH) => readGatewaySettings({ HUFU_COOKIE_PATH }).HUFU_COOKIE_PATH;

  it.each([
    ['/sso', '/sso'],
    ['/sso/', '/sso'],
    ['/sso/api/auth', '/sso/api/auth'],
    ['/%E7%99%BB%E5%BD%95', '/%E7%99%BB%E5%BD%95'],
    ['/', '/'],
    ['', '/api/auth'],
  ])('reads %j as %s', (value, path) => {
    expect(read(value)).toBe(path);
  });

  it.each(['sso', 'https://example.com/sso', '//sso', '/sso/*', '/sso; Secure', '/a b', '/a?b', '/a/../b', '/登录'])(
    'refuses %j',
    (value) => {
      expect(() => read(value)).toThrow('HUFU_COOKIE_PATH must be a URL path such as /sso');
    },
  );
});
