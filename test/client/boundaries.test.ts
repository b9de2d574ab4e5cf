import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { ROOT } from '../support/processes.js';

/** Prints the URL of every module that importing `hufu/client` resolves. */
const TRACE_IMPORTS = `
  import { register } from 'node:module';
  register('data:text/javascript,' + encodeURIComponent(\`
    import { writeSync } from 'node:fs';
    export async function resolve(specifier, context, next) {
      const resolved = await next(specifier, context);
      writeSync(1, resolved.url + ' ');
      return resolved;
    }\`));
  await import('hufu/client');`;

it('loads nothing but the client, its messages and gRPC when hufu/client is imported', () => {
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', TRACE_IMPORTS], { cwd: ROOT });
  const urls = output.toString().split(' ');
  const files = urls.filter((url) => url.startsWith('file:')).map((url) => relative(ROOT, fileURLToPath(url)));
  const allowed = [
    /^dist\/src\/(client\/|protocol\/|runtime\/(batcher|clock|timing|trace)\.js)/,
    /node_modules\/(@grpc\/grpc-js|@bufbuild\/protobuf|dataloader|lru-cache)\//,
  ];
  expect(files).toContain('dist/src/client/middleware.js');
  expect(files.filter((file) => !allowed.some((pattern) => pattern.test(file)))).toEqual([]);
});

it('lets the linter refuse an import that points up the layout, and keys and stores outside the server', () => {
  const refused = [
    ...['cli', 'server', 'server/tokens'].map((name) => ['gateway', `import '../src/${name}/x.js';`]),
    ...['cli', 'server'].map((name) => ['src/client', `import '../${name}/x.js';`]),
    ...['pg', 'ioredis', 'jose', 'jose/jwt/sign', 'kysely', '@electric-sql/pglite', '@node-rs/argon2'].map((name) => [
      'gateway',
      `import '${name}';`,
    ]),
    ['gateway/dialects', "export { x } from '../../src/server/sessions/rules/check.js';"],
    ['gateway', "await import('../src/server/start.js');"],
    ['src/server', "import '../client/index.js';"],
    ['src/server/redis', "import '../settings.js';"],
    ['src/runtime/settings', "import '../../server/start.js';"],
    ['src/runtime', "import '../client/index.js';"],
    ['src/protocol', "import '../runtime/clock.js';"],
    ['src/browser', "import '../protocol/errors.js';"],
  ];
  const accepted = [
    ['gateway', "import '../src/client/index.js';"],
    ['src/cli', "import '../server/start.js';"],
    ['src/client', "import '@grpc/grpc-js';"],
    ['src/server', "import './sessions/sessions.js';"],
    ['src/server/redis', "import './settings.js';"],
  ];

  const copy = mkdtempSync(join(tmpdir(), 'hufu-lint-'));
  onTestFinished(() => rmSync(copy, { recursive: true }));
  const config = JSON.parse(readFileSync(join(ROOT, 'biome.json'), 'utf8'));
  writeFileSync(join(copy, 'biome.json'), JSON.stringify({ ...config, vcs: undefined }));
  const cases = [...refused, ...accepted].map(([folder, source], index) => {
    const path = `${folder}/case-${index}.ts`;
    mkdirSync(dirname(join(copy, path)), { recursive: true });
    writeFileSync(join(copy, path), `${source}\n`);
    return { path, entry: [folder, source] };
  });

  const lint = ['lint', '--reporter=github', '--max-diagnostics=none'];
  const { stdout } = spawnSync(join(ROOT, 'node_modules/.bin/biome'), lint, { cwd: copy, encoding: 'utf8' });
  const errors = stdout.split('\n').filter((line) => /^::error.*noRestrictedImports/.test(line));
  const flagged = cases.filter(({ path }) => errors.some((line) => line.includes(path)));
  expect(flagged.map(({ entry }) => entry)).toEqual(refused);
});
