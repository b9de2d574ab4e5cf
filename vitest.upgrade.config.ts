import { defineConfig } from 'vitest/config';
import base from './vitest.config.js';

// Apart from `npm test`, since it needs the git history and installs the release's dependencies from the registry.
export default defineConfig({
  test: {
    ...base.test,
    include: ['test/upgrade/*.check.ts'],
    globalSetup: ['test/upgrade/support/global-setup.ts', 'test/support/global-setup.ts'],
    // Limits for a hang. Each test and each set-up starts several servers.
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
});
