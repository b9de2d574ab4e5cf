import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';
import { QuietReporter } from './test/support/quiet-reporter.js';

// A test file in one of the FOLDERS below runs in `npm run test:<folder>`.
// Any other test file runs in `npm test`, unless this list gives it to `npm run test:slow`.
const SLOW = [
  'test/{browser,commands,database,import,integration,limits,moving-in,operations,redis}/**/*.test.ts',
  'test/accounts/throttle.test.ts',
  'test/admin/{api-keys,list-costs,many-roles,no-escalation,permissions,search-costs,unlock}.test.ts',
  'test/cache/{model,protocol,revocations,second-factor}.test.ts',
  'test/client/connections.test.ts',
  'test/credentials/{doors,keys,races,second-factor}.test.ts',
  'test/events/{log,webhook}.test.ts',
  'test/formats/second-factor-1.test.ts',
  'test/fuzz.test.ts',
  'test/history/{durable,endings,model}.test.ts',
  'test/passkeys/{hostile,lifecycle}.test.ts',
  'test/sessions/{model,replicas}.test.ts',
];

type Options = TestProjectInlineConfiguration['test'];

const SHARED = {
  globalSetup: 'test/support/global-setup.ts',
  // Every timeout here is a limit for a hang, not a measure of speed.
  testTimeout: 60_000,
  hookTimeout: 120_000,
  // A worker loads the source once for all its files, so a test must put back any global that it replaces.
  isolate: false,
} satisfies Options;

const FOLDERS = {
  faults: { testTimeout: 180_000 },
  // Each test and each set-up starts several servers.
  upgrade: {
    globalSetup: ['test/upgrade/support/global-setup.ts', SHARED.globalSetup],
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
  // These two install packages from the registry.
  deploy: { isolate: true, testTimeout: 120_000, hookTimeout: 900_000 },
  package: { globalSetup: 'test/package/installs.ts', isolate: true, testTimeout: 120_000, hookTimeout: 900_000 },
  // Vitest runs in the cluster's own network. See test/cluster/harness.
  cluster: { globalSetup: [], testTimeout: 400_000 },
} satisfies Record<string, Options>;

const testsIn = (folder: string) => `${folder}/**/*.{test,check}.ts`;
const project = (name: string, options: Options) => ({ test: { name, ...SHARED, ...options } });

export default defineConfig({
  test: {
    projects: [
      project('core', {
        include: [testsIn('test')],
        exclude: [...SLOW, ...Object.keys(FOLDERS).map((name) => `test/${name}/**`)],
      }),
      project('slow', { include: SLOW }),
      ...Object.entries(FOLDERS).map(([name, options]) =>
        project(name, { include: [testsIn(`test/${name}`)], ...options }),
      ),
    ],
    maxWorkers: 2,
    teardownTimeout: 120_000,
    reporters: [new QuietReporter()],
    silent: 'passed-only',
  },
});
