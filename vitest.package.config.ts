import { defineConfig } from 'vitest/config';

// Apart from `npm test`, since it installs from the registry.
export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    globalSetup: 'test/package/installs.ts',
    testTimeout: 120_000,
    hookTimeout: 300_000,
    teardownTimeout: 120_000,
    maxWorkers: 2,
  },
});
