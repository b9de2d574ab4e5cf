import { describe, expect, it } from 'vitest';
import { createTokenManager, decodeToken } from '../../src/browser/index.js';
import { Policy } from '../../src/client/index.js';
import { useHufu } from '../support/hufu.js';
import { createAccount, DIALECTS, sessionCount, startBrowser } from '../support/token-manager.js';
import { eventually } from '../support/waiting.js';

const hufu = useHufu();

/** Starts a refresh that the server carries out, and whose answer arrives when the returned function is called. */
async function delayRefresh(browser) {
  let deliver: () => void;
  browser.fault = async (_path, forward) => {
    browser.fault = undefined;
    const response = await forward();
    return new Promise((resolve) => {
      deliver = () => resolve(response);
    });
  };
  const refreshing = browser.auth.refresh();
  await eventually(() => deliver);
  return () => {
    deliver();
    return refreshing;
  };
}

describe.each(DIALECTS)('a %s logout', (dialect) => {
  it('ends the session at the server, even with an expired token, and leaves no token behind', async () => {
    const { auth, user, storage } = await startBrowser(hufu, dialect);
    hufu.clock.advance('150m');
    expect(await sessionCount(hufu, user)).toBe(1);
    expect(await auth.logout()).toEqual({ confirmed: true });
    expect(await sessionCount(hufu, user)).toBe(0);
    expect([...storage.items.values()]).toEqual(['{"version":1}']);
  });

  it('says so in an outage, and reaches the server from a later page', async () => {
    const browser = await startBrowser(hufu, dialect);
    browser.fault = () => new Response('', { status: 503 });
    expect(await browser.auth.logout()).toEqual({ confirmed: false });
    expect(browser.auth.session).toBeUndefined();
    browser.auth.close();
    expect(browser.openTab().session).toBeUndefined();
    await browser.pass('1m');
    expect(await sessionCount(hufu, browser.user)).toBe(1);

    browser.fault = undefined;
    await browser.pass('30s');
    expect(await sessionCount(hufu, browser.user)).toBe(0);
    expect(browser.storage.items.size).toBe(1);
  });

  it('stands against a refresh that lands after it', async () => {
    const browser = await startBrowser(hufu, dialect);
    const land = await delayRefresh(browser);
    await browser.openTab().logout();
    expect(await land()).toBeUndefined();
    expect(await sessionCount(hufu, browser.user)).toBe(0);
  });
});

describe('a login', () => {
  it('stands against a late refresh of the session before it, and ends that session', async () => {
    const browser = await startBrowser(hufu, 'pair');
    const land = await delayRefresh(browser);
    const next = await createAccount(hufu, 'pair');
    await browser.auth.login(next.credentials);
    expect((await land()).userId).toBe(next.user.id);
    await browser.pass(0);
    expect([await sessionCount(hufu, browser.user), await sessionCount(hufu, next.user)]).toEqual([0, 1]);
  });

  it("on another origin, which replaces the cookie, does not get a reloaded page's request", async () => {
    const browser = await startBrowser(hufu, 'pair', { cookie: true });
    const other = await createAccount(hufu, 'pair');
    const { tokens } = await hufu.signIn(other.user);
    const headers = { 'Content-Type': 'application/json' };
    const body = JSON.stringify({ refreshToken: tokens.refreshToken });
    browser.fault = (path) =>
      path.endsWith('/refresh') ? fetch(hufu.url + path, { method: 'POST', headers, body }) : undefined;
    const reloaded = browser.openTab();
    await expect(reloaded.profile()).rejects.toMatchObject({ reason: 'OTHER_USER' });
    expect([reloaded.session.userId, reloaded.events]).toEqual([other.user.id, ['login']]);
  });

  it('in the cookie mode gives its token a second to reach another tab, which then gets its own', async () => {
    const browser = await startBrowser(hufu, 'pair', { cookie: true });
    browser.openTab();
    await browser.pass(900);
    expect(browser.refreshes()).toHaveLength(0);
    await browser.pass(100);
    expect(browser.refreshes()).toHaveLength(1);
  });

  it('that fails leaves the session before it', async () => {
    const { auth, credentials } = await startBrowser(hufu, 'pair');
    await expect(auth.login({ ...credentials, password: 'not-this-one' })).rejects.toThrow();
    expect(await auth.profile()).toBe(200);
  });

  it('passes remember-me on, and gives the user', async () => {
    const { auth, credentials, user } = await startBrowser(hufu, 'pair', { signIn: false });
    const session = await auth.login({ ...credentials, rememberMe: true });
    const { iat, exp } = decodeToken(session.refreshToken);
    expect([exp - iat, session.user.userName]).toEqual([30 * 86_400, user.account]);
    expect(auth.session).toBe(auth.session);
  });

  it('can be made by a trusted back end, and adopted', async () => {
    const device = { platform: 'iOS', fingerprint: 'fp-7' };
    const { auth, user } = await startBrowser(hufu, 'v2', { signIn: false, ...device });
    const { tokens } = await hufu.signIn(user, { policy: Policy.DEVICE, device });
    expect(() => auth.adopt({ accessToken: tokens.accessToken })).toThrow('refreshToken');
    expect(() => auth.adopt({ ...tokens, accessToken: 'nonsense' })).toThrow('not a Hufu access token');
    auth.adopt(tokens);
    hufu.clock.advance('1h');
    expect(await auth.profile()).toBe(200);
  });
});

describe('storage', () => {
  it.each(['', '{', 'null', '{"version":2,"session":{}}', '{"version":1,"session":7,"pending":7}'])(
    'that holds %j means signed out',
    async (text) => {
      const browser = await startBrowser(hufu, 'pair', { signIn: false, storageKey: 'key' });
      browser.storage.items.set('key', text).set('key:logouts', text);
      const auth = browser.openTab();
      expect(await auth.getHeaders()).toEqual({});
      await auth.login(browser.credentials);
      expect(await auth.profile()).toBe(200);
    },
  );

  it('that fills up keeps the session in memory, and no spent token', async () => {
    const browser = await startBrowser(hufu, 'strict-pair');
    browser.storage.setItem = () => {
      throw new DOMException('full', 'QuotaExceededError');
    };
    await browser.auth.refresh();
    expect(await browser.auth.profile()).toBe(200);
    expect(browser.storage.items.size).toBe(0);
  });
});

it.each([
  [{ baseUrl: 'localhost:3000' }, 'baseUrl must be a URL'],
  [{ dialect: 'v3' }, 'dialect must be one of v1, v2, pair, strict-pair'],
  [{ dialect: 'v1', cookie: true }, 'cookie needs the pair dialect'],
  [{ origins: ['api.example.com'] }, 'each of origins must be a URL'],
])('refuses the options %j', (options, message) => {
  expect(() => createTokenManager({ baseUrl: hufu.url, ...options })).toThrow(message);
});
