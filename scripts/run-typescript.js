// `node scripts/run-typescript.js FILE [arguments]`. Node 20 cannot run TypeScript, so this loads FILE as Vitest would.
import { resolve } from 'node:path';
import { createViteServer } from 'vitest/node';

// FILE sees the arguments that it would see if Node had started it.
process.argv.splice(1, 2, resolve(process.argv[2]));

const vite = await createViteServer({
  configFile: false,
  envDir: false,
  logLevel: 'warn',
  optimizeDeps: { noDiscovery: true },
  server: { middlewareMode: true, hmr: false, ws: false, watch: null },
});
try {
  await vite.environments.ssr.runner.import(process.argv[1]);
} finally {
  await vite.close();
}
