import { describe, expect, it } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createStorage, DIALECTS, sessionCount, startBrowser } from '../support/token-manager.js';

const answering = (status, body, headers?) => () => new Response(body, { status, headers });
const offline = () => Promise.reject(new TypeError('Failed to fetch'));

const NO_VERDICT = {
  'a network error': offline,
  'a 503': answering(503, '{"success":false,"reason":"UNAVAILABLE"}'),
  'a 500': answering(500, '{"success":false,"reason":"INTERNAL"}'),
  "a proxy's 401": answering(401, '{"message":"Unauthorized"}'),
  "a proxy's 404": answering(404, '<h1>Not Found</h1>'),
  "a captive portal's 200": answering(200, '<h1>Welcome</h1>'),
  'a success without a token': answering(200, '{"success":true}'),
};

describe('a refresh that gets no verdict', () => {
  const hufu = useHufu();

  it.each(Object.keys(NO_VERDICT))('is retried twice, a second apart, and signs nobody out: %s', async (name) => {
    const browser = await startBrowser(hufu, 'pair');
    const start = hufu.clock();
    browser.fault = NO_VERDICT[name];
    await expect(browser.finish(browser.auth.refresh())).rejects.toMatchObject({ name: 'AuthError' });
    expect(browser.refreshes().map(({ at }) => at - start)).toEqual([0, 1000, 2000]);
    browser.fault = undefined;
    expect(await browser.auth.profile()).toBe(200);
    expect(browser.auth.events).toEqual(['login']);
  });

  it('waits as long as a 429 asks', async () => {
    const browser = await startBrowser(hufu, 'pair');
    browser.fault = answering(429, '', { 'Retry-After': '120' });
    await browser.pass('6m');
    browser.fault = undefined;
    await browser.pass('2m');
    const [first, second, ...more] = browser.refreshes();
    expect([second.at - first.at, more]).toEqual([120_000, []]);
    expect(browser.auth.events).toEqual(['login', 'refresh']);
  });

  it('leaves the old token in use while it lasts, then fails requests, and recovers by itself', async () => {
    const browser = await startBrowser(hufu, 'pair');
    browser.fault = (path) => (path.endsWith('/refresh') ? offline() : undefined);
    hufu.clock.advance('870s');
    expect(await browser.finish(browser.auth.profile())).toBe(200);
    hufu.clock.advance('1h');
    expect(await outcome(browser.finish(browser.auth.profile()))).toBe('UNAVAILABLE');
    browser.fault = undefined;
    await browser.pass('1m');
    expect(browser.auth.events).toEqual(['login', 'refresh']);
  });

  function loseOneAnswer(browser) {
    browser.fault = (_path, forward) => {
      browser.fault = undefined;
      return forward().then(offline);
    };
  }

  it.each(['v1', 'v2', 'pair'])('is made good by the retry when a %s answer is lost', async (dialect) => {
    const browser = await startBrowser(hufu, dialect);
    loseOneAnswer(browser);
    await browser.finish(browser.auth.refresh());
    hufu.clock.advance('1m');
    expect(await browser.auth.profile()).toBe(200);
    expect(browser.refreshes()).toHaveLength(2);
  });

  it('ends a strict pair whose answer is lost, at both ends, and says why', async () => {
    const browser = await startBrowser(hufu, 'strict-pair');
    loseOneAnswer(browser);
    expect(await browser.finish(browser.auth.refresh())).toBeUndefined();
    await browser.pass('1s');
    expect(browser.auth.events).toEqual(['login', 'logout TOKEN_SUPERSEDED']);
    expect(await sessionCount(hufu, browser.user)).toBe(0);
  });
});

describe('a strict pair in a tab whose storage lags', () => {
  const hufu = useHufu();

  async function startLagging() {
    const browser = await startBrowser(hufu, 'strict-pair');
    const storage = createStorage();
    const catchUp = () => browser.storage.items.forEach((value, key) => void storage.setItem(key, value));
    catchUp();
    return { browser, catchUp, late: browser.openTab({ storage }) };
  }

  it('is not sent again once the other tab has spent it', async () => {
    const { browser, late, catchUp } = await startLagging();
    const successor = await browser.auth.refresh();
    const refreshing = late.refresh();
    await browser.pass('2s');
    catchUp();
    expect(await browser.finish(refreshing)).toEqual(successor);
    expect(browser.refreshes()).toHaveLength(1);
  });

  it('survives TOKEN_SUPERSEDED if the successor then arrives', async () => {
    const { browser, late, catchUp } = await startLagging();
    await browser.auth.refresh();
    await browser.pass('6s');
    const refreshing = late.refresh();
    await browser.pass('2s');
    expect(browser.refreshes()).toHaveLength(2);
    catchUp();
    await browser.finish(refreshing);
    expect(await late.profile()).toBe(200);
    expect(late.events).toEqual(['refresh']);
  });
});

describe.each([{}, { HUFU_HTTP_STATUS: 'always-200', HUFU_LANG: 'en' }])('a verdict under %o', (env) => {
  const hufu = useHufu({ env });

  it.each(DIALECTS)('refuses a wrong %s password in the words of the gateway', async (dialect) => {
    const { auth, credentials } = await startBrowser(hufu, dialect, { signIn: false });
    await expect(auth.login({ ...credentials, password: 'not-this-one' })).rejects.toMatchObject({
      reason: 'CREDENTIALS_INVALID',
      message: expect.stringMatching(env.HUFU_LANG ? /password/ : /密码/),
    });
    expect(auth.session).toBeUndefined();
  });

  it.each(DIALECTS)('signs a %s user out after a force logout, without a retry', async (dialect) => {
    const browser = await startBrowser(hufu, dialect);
    await hufu.root.forceLogout({ userId: browser.user.id });
    expect(await browser.auth.profile()).toBe(401);
    expect(browser.auth.events).toEqual(['login', 'logout SESSION_FORCED_OUT']);
    expect(browser.refreshes()).toHaveLength(1);
  });

  it('tells a disabled user and a replaced session apart', async () => {
    const [disabled, replaced] = [await startBrowser(hufu, 'v1'), await startBrowser(hufu, 'v1')];
    await hufu.root.admin.updateUser({ userId: disabled.user.id, enabled: false });
    await hufu.signIn(replaced.user, { policy: Policy.SLIDING });
    await Promise.all([disabled.auth.refresh(), replaced.auth.refresh()]);
    expect([disabled.auth.events[1], replaced.auth.events[1]]).toEqual([
      'logout USER_DISABLED',
      'logout SESSION_REPLACED',
    ]);
  });
});
