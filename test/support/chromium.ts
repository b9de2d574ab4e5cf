import { chromium } from 'playwright-core';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { PROGRAMS } from './programs.js';

/** Chromium takes this name for 127.0.0.1, but not for a secure origin: it is what a plain-HTTP site is. */
export const PLAIN_HOST = 'plain.test';

/** One Chromium for the enclosing `describe`. Gives a function that opens a fresh profile for one test. */
export function useChromium() {
  const running = {};
  beforeAll(async () => {
    const args = [`--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`, '--no-proxy-server'];
    running.browser = await chromium.launch({ executablePath: PROGRAMS.chromium(), args });
  });
  afterAll(() => running.browser?.close());
  return async (options = {}) => {
    const context = await running.browser.newContext({ locale: 'en-GB', ...options });
    onTestFinished(() => context.close());
    return context;
  };
}
