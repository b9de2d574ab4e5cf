import { describe, expect, it, onTestFinished } from 'vitest';
import { DAY } from '../../src/runtime/clock.js';
import { PLAIN_HOST, useChromium } from '../support/chromium.js';
import { PASSWORD } from '../support/credentials.js';
import { useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { createAccount, sessionCount } from '../support/token-manager.js';
import { loadApp, startSite } from '../support/web-app.js';

describe.skipIf(lacks('chromium'))('the refresh cookie, in Chromium', () => {
  const hufu = useHufu({ env: { HUFU_CORS_ORIGINS: 'loopback', HUFU_REGISTRATION: 'open' } });
  const newProfile = useChromium();

  async function gatewayWith(HUFU_COOKIE_PATH) {
    const replica = await hufu.replica({ env: { HUFU_COOKIE_PATH } });
    onTestFinished(replica.stop);
    return replica;
  }

  async function visit(gateway, { mount = '', host = '127.0.0.1', baseUrl = mount } = {}) {
    const [site, context] = [await startSite(gateway, mount), await newProfile()];
    const tab = await context.newPage();
    const load = (ahead = 0) => loadApp(tab, `http://${host}:${site.port}`, { baseUrl, cookie: true }, ahead);
    await load();
    return {
      site,
      context,
      tab,
      async login(more = {}) {
        const { user, credentials } = await createAccount(hufu, 'pair');
        hufu.clock.advance('1m');
        await tab.evaluate((given) => auth.login(given), { ...credentials, ...more });
        return user;
      },
      /** The id of whoever is signed in after a reload, or the event that signed them out. */
      async reload(ahead = 0) {
        await load(ahead);
        return tab.evaluate(async () => (await auth.refresh())?.userId ?? events.at(-1));
      },
      /** As an app without the library would ask at its start. */
      refreshStatus: () =>
        tab.evaluate(async (url) => (await fetch(url, { method: 'POST' })).status, `${mount}/api/auth/refresh`),
    };
  }

  it.each(['/sso', '/sso/api/auth', '/'])('works for a gateway under /sso with HUFU_COOKIE_PATH=%s', async (path) => {
    const { login, reload, tab, context } = await visit(await gatewayWith(path), { mount: '/sso' });
    const user = await login();
    expect(await reload()).toBe(user.id);
    await tab.evaluate(() => auth.logout());
    expect([await context.cookies(), await sessionCount(hufu, user)]).toEqual([[], 0]);
  });

  it.each([
    ['under a path that the cookie lacks', { mount: '/sso' }, 'HUFU_COOKIE_PATH=/sso'],
    ['on plain HTTP', { host: PLAIN_HOST }, 'HTTPS'],
    ['on another site', { host: 'localhost', direct: true }, 'same site'],
  ])('is reported missing, with the cause, for a gateway %s', async (_name, { direct, ...where }, cause) => {
    const { login, reload } = await visit(hufu, { ...where, ...(direct && { baseUrl: hufu.url }) });
    await login();
    expect(await reload(6 * DAY)).toMatchObject({ reason: 'COOKIE_MISSING', message: expect.stringContaining(cause) });
  });

  it.each([
    [8, false, 'TOKEN_EXPIRED'],
    [8, true, 'COOKIE_MISSING'],
    [31, true, 'TOKEN_EXPIRED'],
  ])('that is gone after %i days, with remember-me %s, is %s', async (days, rememberMe, reason) => {
    const { login, reload, context } = await visit(hufu);
    await login({ rememberMe });
    await context.clearCookies();
    expect(await reload(days * DAY)).toMatchObject({ type: 'logout', reason });
  });

  it('that a registration set keeps the adopted session across a reload', async () => {
    const { tab, reload } = await visit(hufu);
    const adopted = await tab.evaluate(async (password) => {
      const body = JSON.stringify({ userName: 'newcomer', password, cookie: true });
      const { data } = await (await fetch('/api/auth/pair/register', { method: 'POST', body })).json();
      return auth.adopt({ ...data.token, user: data.user });
    }, PASSWORD);
    expect(await reload()).toBe(adopted.userId);
  });

  // A browser sends the cookie with the longer path first, so the stale one is first in one case and last in the other.
  describe.each([
    ['/api/auth', '/'],
    ['/', '/api/auth'],
  ])('after its path was changed from %s to %s', (before, after) => {
    it('carries a session on, although its first cookie stays behind', async () => {
      const { site, login, reload, context, tab, refreshStatus } = await visit(await gatewayWith(before));
      const user = await login();
      site.gateway = await gatewayWith(after);
      for (let reloads = 0; reloads < 3; reloads++) {
        hufu.clock.advance('1m');
        expect(await reload()).toBe(user.id);
      }
      expect(await context.cookies()).toHaveLength(2);

      await tab.evaluate(() => auth.logout());
      expect(await refreshStatus()).toBe(401);
      const next = await login();
      expect(await reload()).toBe(next.id);
    });

    it.each([0, 1])('does not bring an earlier user back when a session expires after %i reloads', async (reloads) => {
      const { site, login, reload, tab, context } = await visit(await gatewayWith(before));
      await login({ rememberMe: true });
      await tab.evaluate(() => localStorage.clear());
      site.gateway = await gatewayWith(after);
      await login();
      if (reloads) await reload();

      // The browser's own clock cannot be moved, so its cookies are expired for it.
      hufu.clock.advance('8d');
      for (const { path, expires } of await context.cookies()) {
        if (expires * 1000 < Date.now() + 8 * DAY) await context.clearCookies({ path });
      }
      expect(await reload(8 * DAY)).toMatchObject({ type: 'logout', reason: 'TOKEN_EXPIRED' });
    });

    it("does not bring an earlier user back at a logout, nor end that user's session", async () => {
      const { site, login, reload, tab, refreshStatus } = await visit(await gatewayWith(before));
      const earlier = await login();
      await tab.evaluate(() => localStorage.clear());
      site.gateway = await gatewayWith(after);
      const user = await login();
      expect(await reload()).toBe(user.id);

      await tab.evaluate(() => auth.logout());
      expect(await refreshStatus()).toBe(401);
      expect([await sessionCount(hufu, earlier), await sessionCount(hufu, user)]).toEqual([1, 0]);
      const next = await login();
      expect(await reload()).toBe(next.id);
    });
  });
});
