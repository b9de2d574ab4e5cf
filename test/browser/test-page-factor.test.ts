import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { openTestPage, useChromium } from '../support/chromium.js';
import { PASSWORD } from '../support/credentials.js';
import { untilTheEnd, useHufu } from '../support/hufu.js';
import { lacks, PROGRAMS } from '../support/programs.js';
import { totpAt } from '../support/second-factor.js';
import { createAccount } from '../support/token-manager.js';

const PHONE = { width: 375, height: 553 };

/** What a camera would read from the screen. */
async function scan(page) {
  const options = { input: await page.screenshot(), encoding: 'utf8' };
  return new URL(execFileSync(PROGRAMS.zbarimg(), ['--quiet', '--raw', '--nodbus', 'png:-'], options));
}

describe.skipIf(lacks('chromium'))("the test page's second factor, on a phone", () => {
  const hufu = useHufu({ env: { HUFU_TEST_PAGE: 'true' } });
  const newProfile = useChromium();

  async function open(options = {}, gateway = hufu) {
    const opened = await openTestPage(await newProfile({ viewport: PHONE, ...options }), gateway);
    const { page } = opened;
    return {
      ...opened,
      click: (name) => page.getByRole('button', { name, exact: true }).click(),
      status: () => page.locator('#factor-status:visible').filter({ hasNotText: '…' }).textContent(),
      recoveryCodes: () => page.waitForSelector('#recovery').then(() => page.locator('#recovery li').allTextContents()),
      /** Fills fields in by their ids, and presses Enter in the last. */
      async submit(fields) {
        for (const [id, value] of Object.entries(fields)) await page.fill(`#${id}`, value);
        await page.keyboard.press('Enter');
      },
      /** The failure inside a form. It must be on the screen, together with the field that has the keyboard. */
      async failureOf(form) {
        const alert = page.locator(form).getByRole('alert');
        for (const shown of [alert, page.locator(`${form} input:focus`)]) {
          const { y, height } = await shown.boundingBox();
          expect(y).toBeGreaterThanOrEqual(0);
          expect(y + height).toBeLessThanOrEqual(PHONE.height);
        }
        return alert.textContent();
      },
    };
  }

  async function openEnrolled(options?) {
    const { user, credentials } = await createAccount(hufu, 'pair', { enrolled: true });
    const opened = await open(options);
    await opened.signInAs(credentials);
    await opened.submit({ otp: user.nextOtp() });
    return { ...opened, user };
  }

  it.skipIf(lacks('zbarimg', 'oathtool'))('enrols by QR code in the dark, and signs in with either otp', async () => {
    const { credentials } = await createAccount(hufu, 'pair');
    const { page, press, signInAs, click, submit, status, recoveryCodes, failureOf } = await open({
      colorScheme: 'dark',
    });
    await signInAs(credentials);
    await click('Turn on');
    await submit({ 'prove-password': PASSWORD });
    await page.waitForSelector('#qr-code');
    const secret = (await scan(page)).searchParams.get('secret');
    expect(await page.textContent('#secret')).toBe(secret);

    const [first, next] = [0, 30_000].map((later) => totpAt(secret, hufu.clock() + later));
    await submit({ 'scan-otp': first });
    const codes = await recoveryCodes();
    expect(new Set(codes).size).toBe(10);
    await click('I have saved them');
    expect(await status()).toBe('On. Recovery codes left: 10.');

    await press('Sign out');
    expect(await page.isVisible('#otp')).toBe(false);
    await press('Sign in');
    await submit({ otp: first });
    expect(await failureOf('#sign-in')).toContain('has been used');
    hufu.clock.advance('30s');
    await submit({ otp: next });
    expect(await status()).toBe('On. Recovery codes left: 10.');

    await press('Sign out');
    await press('Sign in');
    await submit({ otp: codes[3].toLowerCase() });
    expect(await status()).toBe('On. Recovery codes left: 9.');

    // The log is part of the page.
    const secrets = new RegExp(`\\b(${[PASSWORD, secret, first, next, ...codes].join('|')})\\b`, 'i');
    expect(await page.content()).not.toMatch(secrets);
    expect(await page.textContent('#log')).toContain('"code": 1121');
  });

  it('replaces the recovery codes, and turns the factor off with a new one', async () => {
    const { page, user, click, submit, status, recoveryCodes, failureOf } = await openEnrolled({
      permissions: ['clipboard-read', 'clipboard-write'],
    });
    await click('New recovery codes');
    await submit({ 'prove-password': 'not-this-one', 'prove-otp': user.nextOtp() });
    expect(await failureOf('#prove')).toBe('Wrong password');
    expect(await page.isVisible('#factor-menu')).toBe(false);
    await submit({ 'prove-password': PASSWORD });
    const codes = await recoveryCodes();
    await click('Copy');
    await page.getByText('Copied').waitFor();
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(codes.join('\n'));
    await click('I have saved them');

    await click('Turn off');
    await submit({ 'prove-password': PASSWORD, 'prove-otp': user.recoveryCodes[0] });
    expect(await failureOf('#prove')).toContain('SECOND_FACTOR_INVALID');
    await submit({ 'prove-otp': codes[0] });
    expect(await status()).toContain('Off');
  });

  it('shows nobody the recovery codes that arrive after a logout', async () => {
    const { page, user, press, click, submit } = await openEnrolled();
    const held = new Promise((resolve) => page.route('**/recovery-codes', resolve));
    await click('New recovery codes');
    await submit({ 'prove-password': PASSWORD, 'prove-otp': user.nextOtp() });
    const route = await held;
    const response = await route.fetch();
    await press('Sign out');
    await route.fulfill({ response });
    await page.locator('summary', { hasText: /200.*recovery-codes/ }).waitFor();

    await page.click('#fill-demo');
    await press('Sign in');
    expect(await page.locator('#recovery li').count()).toBe(0);
  });

  it('shows a failed login beside its form, in the language of the moment', async () => {
    const { page, click, submit, failureOf } = await open();
    await submit({ account: 'nobody', password: 'not-this-one' });
    expect(await failureOf('#sign-in')).toContain('Wrong account or password');
    await click('中文');
    expect(await page.getByRole('alert').textContent()).toContain('账号或密码不正确');
  });

  it('names the setting that a server lacks for enrolment', async () => {
    const gateway = await untilTheEnd(hufu.replica({ env: { HUFU_ENCRYPTION_KEY: '' } }));
    const { press, click, submit, failureOf } = await open({}, gateway);
    await press('Sign in');
    await click('Turn on');
    await submit({});
    expect(await failureOf('#prove')).toContain('needs HUFU_ENCRYPTION_KEY');
  });
});
