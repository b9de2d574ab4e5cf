import { once } from 'node:events';
import { join } from 'node:path';
import express from 'express';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { PLAIN_HOST, useChromium } from '../support/chromium.js';
import { freePort } from '../support/host.js';
import { useHufu } from '../support/hufu.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { createAccount, sessionCount } from '../support/token-manager.js';
import { eventually } from '../support/waiting.js';
import { loadApp } from '../support/web-app.js';

const port = await freePort();
const APP = `http://127.0.0.1:${port}`;
const PLAIN_APP = `http://${PLAIN_HOST}:${port}`;
const UNLISTED_APP = `http://localhost:${port}`;

describe.skipIf(lacks('chromium'))('an app on another origin than the gateway, in Chromium', () => {
  // Without a grace period, a token that is sent twice ends its session: no second refresh can go unnoticed.
  const hufu = useHufu({ env: { HUFU_CORS_ORIGINS: `${APP},${PLAIN_APP}`, HUFU_REFRESH_GRACE: '0' } });
  const newProfile = useChromium();
  const app = express()
    .use('/hufu', express.static(join(ROOT, 'dist/src/browser')))
    .use('/axios', express.static(join(ROOT, 'node_modules/axios/dist/esm')))
    .get('/', (_request, response) => response.send('<!doctype html><title>App</title>'));
  const running = {};
  beforeAll(() => {
    running.server = app.listen(port, '127.0.0.1');
    return once(running.server, 'listening').then(() => {});
  });
  afterAll(() => running.server.close().closeAllConnections());

  async function start(options, origin = APP) {
    const context = await newProfile();
    const refreshes = [];
    context.on('request', (request) => /api.*refresh/.test(request.url()) && refreshes.push(request));
    async function openTab() {
      const all = { baseUrl: hufu.url, ...options };
      const tab = await loadApp(await context.newPage(), origin, all);
      await tab.evaluate((baseUrl) => {
        window.profile = async () => (await auth.fetch(`${baseUrl}/api/auth/profile`)).status;
      }, all.baseUrl);
      return tab;
    }
    const { user, credentials } = await createAccount(hufu, options.dialect);
    const login = (tab, who = credentials) => tab.evaluate((given) => auth.login(given), who);
    return { context, refreshes, openTab, user, login };
  }

  const heard = (tab, event) =>
    tab.waitForFunction(
      (wanted) => events.some(({ type, reason }) => (reason ? `${type} ${reason}` : type) === wanted),
      event,
      { polling: 20 },
    );
  const profile = (tab) => tab.evaluate(() => window.profile());

  it.each([
    ['v1', { dialect: 'v1' }, APP],
    ['v2', { dialect: 'v2' }, APP],
    ['a pair', { dialect: 'pair' }, APP],
    ['a strict pair', { dialect: 'strict-pair' }, APP],
    ['a strict pair on plain HTTP', { dialect: 'strict-pair' }, PLAIN_APP],
    ['the cookie', { cookie: true }, APP],
  ])('keeps two tabs signed in across five expiries, and signs both out: %s', async (_name, options, origin) => {
    const { openTab, login, refreshes, user } = await start(options, origin);
    const tabs = [await openTab(), await openTab()];
    expect(await tabs[0].evaluate(() => 'locks' in navigator)).toBe(origin === APP);
    await login(tabs[0]);
    await tabs[1].waitForFunction(() => auth.session?.accessToken, null, { polling: 20 });

    for (let expiry = 0; expiry < 5; expiry++) {
      hufu.clock.advance('125m');
      for (const tab of tabs) await tab.evaluate('ahead += 125 * 60_000');
      const burst = () => Promise.all([1, 2, 3].map(window.profile));
      const statuses = await Promise.all(tabs.map((tab) => tab.evaluate(burst)));
      expect(statuses.flat()).toEqual(Array(6).fill(200));
    }
    expect(refreshes).toHaveLength(5);

    expect(await tabs[1].evaluate(() => auth.logout())).toEqual({ confirmed: true });
    await heard(tabs[0], 'logout');
    expect(await sessionCount(hufu, user)).toBe(0);
  });

  it('renews a strict pair in the background once for two tabs whose timers fire together', async () => {
    const brief = await hufu.replica({ env: { HUFU_STRICT_ACCESS_EXPIRES_IN: '3s' } });
    onTestFinished(brief.stop);
    const { openTab, login, refreshes } = await start({ dialect: 'strict-pair', baseUrl: brief.url }, PLAIN_APP);
    const tabs = [await openTab(), await openTab()];
    await login(tabs[0]);
    const renewed = () => auth.session && window.hufu.decodeToken(auth.session.accessToken).gen >= 3;
    for (const tab of tabs) await tab.waitForFunction(renewed, null, { polling: 20 });
    const spent = refreshes.map((request) => request.postData());
    expect(spent).toEqual([...new Set(spent)]);
  });

  it('tells every tab why the session ended', async () => {
    const { openTab, login, user } = await start({});
    const tabs = [await openTab(), await openTab()];
    await login(tabs[0]);
    await heard(tabs[1], 'login');
    await hufu.root.forceLogout({ userId: user.id });
    expect(await profile(tabs[0])).toBe(401);
    await heard(tabs[1], 'logout SESSION_FORCED_OUT');
  });

  it('replays through axios after a 401', async () => {
    const { openTab, login, user, refreshes } = await start({ dialect: 'v2' });
    const tab = await openTab();
    await login(tab);
    hufu.clock.advance('16m');
    const name = await tab.evaluate(`import('/axios/axios.js').then(async ({ default: axios }) => {
      auth.attach(axios);
      return (await axios.get('${hufu.url}/api/v2/protected/userInfo')).data.data.username;
    })`);
    expect([name, refreshes.length]).toEqual([user.account, 1]);
  });

  it('cannot sign in from an origin that the gateway does not list', async () => {
    const { openTab, login, user } = await start({}, UNLISTED_APP);
    await expect(login(await openTab())).rejects.toThrow(`No answer from ${hufu.url}`);
    expect(await sessionCount(hufu, user)).toBe(0);
  });

  describe('in the cookie mode', () => {
    it('stores no token that a script can read, and signs a later tab in by the cookie', async () => {
      const { openTab, login, context } = await start({ cookie: true });
      const first = await openTab();
      expect((await login(first)).refreshToken).toBeUndefined();
      expect(await first.evaluate(() => JSON.stringify(localStorage) + document.cookie)).not.toContain('eyJ');
      expect(await context.cookies()).toMatchObject([{ name: 'hufu_refresh', httpOnly: true, sameSite: 'Strict' }]);
      const later = await openTab();
      expect(await profile(later)).toBe(200);
      expect(await profile(first)).toBe(200);
      await later.evaluate(() => auth.logout());
      expect(await context.cookies()).toEqual([]);
    });

    it('signs out when the cookie is gone, and ends the cookie when storage is', async () => {
      const { openTab, login, context, user } = await start({ cookie: true });
      const tab = await openTab();
      await login(tab);
      await context.clearCookies();
      expect(await tab.evaluate(() => auth.refresh())).toBeUndefined();
      await login(tab);
      await eventually(async () => (await sessionCount(hufu, user)) === 1);
      await tab.evaluate(() => localStorage.clear());
      await tab.evaluate(() => auth.logout());
      expect(await sessionCount(hufu, user)).toBe(0);
    });

    it('finishes an offline logout when the network is back', async () => {
      const { openTab, login, context, user } = await start({ cookie: true });
      const tab = await openTab();
      await login(tab);
      await context.setOffline(true);
      expect(await tab.evaluate(() => auth.logout())).toEqual({ confirmed: false });
      expect(await tab.evaluate(() => auth.getAccessToken())).toBeUndefined();
      await context.setOffline(false);
      await eventually(async () => (await context.cookies()).length === 0, 'the logout', 45_000);
      expect(await sessionCount(hufu, user)).toBe(0);
    });

    it("ends the session that a login replaces, and not the new cookie's", async () => {
      const { openTab, login, user } = await start({ cookie: true });
      const [tab, next] = [await openTab(), await createAccount(hufu, 'pair')];
      await login(tab);
      await login(tab, next.credentials);
      await eventually(async () => (await sessionCount(hufu, user)) === 0);
      expect((await tab.evaluate(() => auth.refresh())).userId).toBe(next.user.id);
    });
  });
});
