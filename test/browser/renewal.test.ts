import { describe, expect, it } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { DIALECTS, startBrowser } from '../support/token-manager.js';

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;

describe('renewal', () => {
  const hufu = useHufu({ env: { HUFU_SLIDING_EXPIRES_IN: '30m', HUFU_STRICT_ACCESS_EXPIRES_IN: '30m' } });

  it.each(DIALECTS)('happens in the background, ten minutes before a %s token expires', async (dialect) => {
    const browser = await startBrowser(hufu, dialect);
    const { expiresAt } = browser.auth.session;
    await browser.pass(expiresAt - hufu.clock() - 9 * MINUTE);
    expect(browser.refreshes().map(({ at }) => at)).toEqual([expiresAt - 10 * MINUTE]);
    expect(browser.auth.events).toEqual(['login', 'refresh']);
    expect(await browser.auth.profile()).toBe(200);
  });

  it('holds no request up until expiry is near', async () => {
    const browser = await startBrowser(hufu, 'pair');
    const first = browser.auth.session.accessToken;
    let answer: () => void;
    const held = new Promise<void>((resolve) => {
      answer = resolve;
    });
    browser.fault = (path) => (path.endsWith('/refresh') ? held : undefined);

    hufu.clock.advance('13m');
    expect(await browser.auth.profile()).toBe(200);
    expect(await browser.auth.getAccessToken()).toBe(first);
    hufu.clock.advance('90s');
    const waiting = browser.auth.getAccessToken();
    answer();
    expect(await waiting).not.toBe(first);
    expect(browser.refreshes()).toHaveLength(1);
  });

  it.each(DIALECTS)('takes one %s refresh for twenty requests in two tabs after a sleep', async (dialect) => {
    const browser = await startBrowser(hufu, dialect);
    const tabs = [browser.auth, browser.openTab()];
    hufu.clock.advance('45m');
    const calls = Array.from({ length: 20 }, (_, index) => tabs[index % 2].profile());
    expect(await browser.finish(Promise.all(calls))).toEqual(Array(20).fill(200));
    expect(browser.refreshes()).toHaveLength(1);
    expect(browser.requests).toHaveLength(1 + 1 + 20);
  });

  it.each([-400 * DAY, 400 * DAY])('keeps its pace on a clock that is off by %i ms', async (skew) => {
    const browser = await startBrowser(hufu, 'pair', { skew });
    await browser.pass('16m');
    expect(browser.refreshes()).toHaveLength(3);
    expect(await browser.auth.profile()).toBe(200);
  });

  it.each([
    ['pair', -DAY],
    ['pair', DAY],
    ['v2', DAY],
  ])('costs one %s refresh when the clock is set by %i ms', async (dialect, skew) => {
    const browser = await startBrowser(hufu, dialect);
    await browser.auth.refresh();
    browser.skew = skew;
    for (let call = 0; call < 5; call++) expect(await browser.auth.profile()).toBe(200);
    await browser.pass('2m');
    expect(browser.refreshes()).toHaveLength(2);
  });

  it('signs out, with the reason, after a sleep that outlasted the refresh token', async () => {
    const browser = await startBrowser(hufu, 'pair');
    hufu.clock.advance('8d');
    expect(await browser.auth.getAccessToken()).toBeUndefined();
    expect(browser.auth.events).toEqual(['login', 'logout TOKEN_EXPIRED']);
  });

  it('stops when the manager is closed', async () => {
    const browser = await startBrowser(hufu, 'pair');
    browser.auth.close();
    await browser.pass('1h');
    expect(browser.refreshes()).toEqual([]);
  });
});

describe('with unusual lifetimes', () => {
  const hufu = useHufu({
    env: { JWT_ACCESS_EXPIRES_IN: '6s', HUFU_SLIDING_EXPIRES_IN: '60d', HUFU_SESSION_MAX_AGE: '90d' },
  });

  it.each(['v2', 'pair', 'strict-pair'])(
    'a %s token of six seconds is always good, without a loop',
    async (dialect) => {
      const browser = await startBrowser(hufu, dialect);
      for (let second = 0; second < 20; second++) {
        await browser.pass('1s');
        expect(await browser.auth.profile()).toBe(200);
      }
      expect(browser.requests.filter(({ path }) => path.endsWith('/profile'))).toHaveLength(20);
      expect(browser.refreshes().length).toBeLessThanOrEqual(dialect === 'v2' ? 15 : 10);
    },
  );

  it('a token that outlasts the longest timer is left alone', async () => {
    const browser = await startBrowser(hufu, 'v1');
    await browser.pass('5m');
    expect(browser.refreshes()).toEqual([]);
  });
});
