import { describe, expect, it, onTestFinished } from 'vitest';
import { useChromium } from '../support/chromium.js';
import { useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { startSite } from '../support/web-app.js';

describe.skipIf(lacks('chromium'))('a page that adds headers of its own to a login, in Chromium', () => {
  const hufu = useHufu();
  const newProfile = useChromium();

  it.each([
    ['its origin', 'include', 200],
    ['*', 'omit', 200],
    ['*', 'include', 'blocked'],
    ['https://other.example.com', 'omit', 'blocked'],
  ])('with %s allowed and credentials: %s, gets %s', async (allowed, credentials, expected) => {
    const site = await startSite(hufu);
    const gateway = await hufu.replica({ env: { HUFU_CORS_ORIGINS: allowed.replace('its origin', site.url) } });
    onTestFinished(gateway.stop);
    const tab = await (await newProfile()).newPage();
    await tab.goto(site.url);
    const body = JSON.stringify({ userName: 'demo', password: 'demo1234' });
    const login = (headers) =>
      tab.evaluate(
        ([url, init]) =>
          fetch(url, init).then(
            ({ status }) => status,
            () => 'blocked',
          ),
        [`${gateway.url}/api/auth/login`, { method: 'POST', body, credentials, headers }],
      );

    expect(await login({ 'Content-Type': 'application/json', 'X-App-Version': '3.1' })).toBe(expected);
    // The browser remembers the first preflight, which knew nothing of these.
    expect(await login({ 'sentry-trace': 'a-b', baggage: 'a=b', tracestate: 'a=b' })).toBe(expected);
  });
});
