import { describe, expect, it, onTestFinished } from 'vitest';
import { openTestPage, useChromium } from '../support/chromium.js';
import { PASSWORD } from '../support/credentials.js';
import { useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { createAccount, sessionCount } from '../support/token-manager.js';

const hufu = useHufu({ env: { HUFU_TEST_PAGE: 'true' } });

describe('/dual-token-test', () => {
  it('is where / leads, under a policy that allows only its own files', async () => {
    expect((await hufu.http.get('/')).headers.location).toBe('/dual-token-test');
    const policy = (await hufu.http.get('/dual-token-test')).headers['content-security-policy'];
    expect(policy).toContain("default-src 'none'");
    expect(policy).not.toMatch(/unsafe|https?:|\*/);
  });

  it.each(['gateway/settings.js', 'src/browser/../errors.js', 'src/browser/%zz'])('does not serve %s', async (path) => {
    expect((await hufu.http.get(`/dual-token-test/${path}`)).body).toMatchObject({ success: false, statusCode: 404 });
  });

  it('is off without its setting', async () => {
    const other = await hufu.replica({ env: { HUFU_TEST_PAGE: 'false' } });
    onTestFinished(other.stop);
    for (const path of ['/', '/dual-token-test', '/dual-token-test/src/browser/index.js']) {
      expect((await other.http.get(path)).status).toBe(404);
    }
  });
});

describe.skipIf(lacks('chromium'))('the test page in Chromium', () => {
  const newProfile = useChromium();
  const ALL_AGREE = '10 accepted, 0 refused. Distinct new tokens: 1.';

  const open = async (options?) => openTestPage(await newProfile(options), hufu);

  it.each([
    ['v1 · Sliding', ALL_AGREE, /was accepted/, /TOKEN_REUSED.*over/],
    ['v2 · Device', ALL_AGREE, /was accepted/, /TOKEN_SUPERSEDED.*still live/],
    ['Pair', ALL_AGREE, /was accepted/, /TOKEN_REUSED.*over/],
    ['cookie', '10 accepted, 0 refused', /was accepted/, /TOKEN_SUPERSEDED.*still live/],
    [
      'Strict pair',
      '1 accepted, 9 refused. Distinct new tokens: 1.',
      /TOKEN_SUPERSEDED.*still live/,
      /TOKEN_REUSED.*over/,
    ],
  ])('verifies, races, refreshes and replays: %s', async (choice, race, earlyReplay, lateReplay) => {
    const { page, press } = await open();
    await page.getByLabel(new RegExp(choice)).check();
    expect(await press('Sign in')).toContain('Signed in');
    await page.getByRole('button', { name: 'Turn on' }).waitFor();
    await page.click('#clear');
    expect(await page.textContent('#claims')).toContain('data.account"admin"');
    expect(await press('Verify')).toContain('is valid');
    expect(await press('Race ten refreshes')).toContain(race);
    expect(await page.locator('#log li').count()).toBe(choice === 'cookie' ? 12 : 11);
    expect(await press('Replay an old token')).toMatch(earlyReplay);
    hufu.clock.advance('31s');
    expect(await press('Refresh')).toMatch(/generation ([2-9]|1\d)\./);
    expect(await press('Replay an old token')).toMatch(lateReplay);
  });

  it('lists and ends devices, shows markup as text, and never shows the password', async () => {
    const markup = '<img src=x onerror=alert(1)><b>$&{0}</b>';
    const { user, credentials } = await createAccount(hufu, 'pair', { nickname: markup });
    await hufu.signIn(user, { device: { userAgent: markup } });
    const { page, press, signInAs } = await open();
    await signInAs({ ...credentials, password: 'not-this-one' });
    expect(await page.getByRole('alert').textContent()).toContain('Wrong account or password');
    await signInAs(credentials);
    expect(await page.textContent('#nickname')).toBe(markup);
    expect(await press('List devices')).toContain('2');
    expect(await page.textContent('#devices')).toContain(markup);
    expect(await page.textContent('#log')).toContain(markup);
    expect(await page.locator('main img').count()).toBe(0);
    expect(await page.textContent('#log')).not.toContain(PASSWORD);
    expect(await press('Sign out')).toBe('Devices signed in: 1.');
    expect(await press('Force logout')).toContain('PERMISSION_DENIED');
    expect(await press('Sign out')).toContain('Signed out');
    expect(await sessionCount(hufu, user)).toBe(0);
  });

  it('counts down, survives a reload, and forces out another user and then its own', async () => {
    const user = await hufu.createUser();
    await hufu.signIn(user);
    const { page, press } = await open();
    await page.getByLabel(/v2/).check();
    await press('Sign in');
    await page.reload();
    await page.getByRole('timer').filter({ hasText: /^14:/ }).waitFor();
    await page.fill('#target', user.id);
    expect(await press('Force logout')).toBe(`Revoked sessions of user ${user.id}: 1.`);
    await page.fill('#target', '1');
    expect(await press('Force logout')).toContain('SESSION_FORCED_OUT');
    expect(await page.isVisible('#sign-in')).toBe(true);
  });

  it('stays signed in offline, and warns of a logout that the server has not heard', async () => {
    const { page, press } = await open();
    await press('Sign in');
    await page.context().setOffline(true);
    expect(await press('Verify')).toContain('does not sign you out');
    expect(await press('Sign out')).toContain('has not confirmed');
  });

  it('works by keyboard alone, on a phone, in Chinese and then in English', async () => {
    const { page, outcome } = await open({ locale: 'zh-CN', viewport: { width: 320, height: 640 } });
    const focused = () => page.evaluate(() => document.activeElement.id);
    async function type(...keys) {
      for (const key of keys) await page.keyboard.press(key);
    }
    await type('Tab', 'Tab', 'Tab', 'ArrowRight', 'Tab');
    expect(await page.getByLabel('手机号').inputValue()).toBe('13800000001');
    await type('Enter');
    expect(await outcome()).toContain('已登录');
    expect(await focused()).toBe('nickname');
    for (let tabs = 0; tabs < 4 && (await focused()) !== 'verify'; tabs++) await type('Tab');
    await type('Space');
    expect(await outcome()).toContain('令牌有效');

    await page.locator('summary').first().press('Enter');
    await page.getByRole('button', { name: 'English' }).press('Enter');
    expect(await outcome()).toContain('is valid');
    expect(await page.getAttribute('html', 'lang')).toBe('en');
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  });
});
