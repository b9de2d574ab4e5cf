import { chromium } from 'playwright-core';
import { describe, expect, it, onTestFinished } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { lacks, PROGRAMS } from '../support/programs.js';

describe.skipIf(lacks('chromium'))('/docs', () => {
  const hufu = useHufu();

  it('shows the API and signs in from its console, within its policy and its own origin', async () => {
    const browser = await chromium.launch({ executablePath: PROGRAMS.chromium() });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const problems = [];
    const origins = new Set();
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('request', (request) => origins.add(new URL(request.url()).origin));

    const answer = await page.goto(`${hufu.url}/docs`);
    expect(answer.headers()['content-security-policy']).toContain("default-src 'none';script-src 'self';");
    const login = page.locator('api-request[path="/api/v1/user/login"]');
    await login.locator('textarea:visible').fill(JSON.stringify({ account: 'demo', password: 'demo1234' }));
    await login.getByRole('button', { name: 'TRY' }).click();
    await login.getByText('登录成功').first().waitFor();

    expect(problems).toEqual([]);
    expect([...origins]).toEqual([hufu.url]);
  });
});
