import { defineConfig } from 'vitest/config';
import base from './vitest.config.js';

/** Every fault test. `npm test` runs the quick ones too; `npm run test:faults -- .slow.` runs only the others. */
export default defineConfig({
  test: { ...base.test, include: ['test/faults/*.{test,slow}.ts'], testTimeout: 180_000 },
});
