import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    // Limits for a hang, not measures of speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    // A worker loads the source once for all its files, so a test must put back any global that it replaces.
    isolate: false,
  },
});
