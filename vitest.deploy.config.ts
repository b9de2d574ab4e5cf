import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/deploy/*.check.ts'],
    globalSetup: 'test/support/global-setup.ts',
    // Limits for a hang. The build installs Node and the dependencies from the registry.
    testTimeout: 120_000,
    hookTimeout: 420_000,
  },
});
