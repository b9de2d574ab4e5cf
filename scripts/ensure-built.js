// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work in a new clone.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

const FOLDERS = ['src', 'gateway'];
const STAMP = 'dist/.built';
const COMPILER = 'node_modules/typescript/bin/tsc';
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const tree = (folder) => [folder, ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name))];

function run(command, args, options) {
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

if (!process.argv.includes('--no-install') && !existsSync(COMPILER)) {
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--loglevel=error'], { shell: process.platform === 'win32' });
}

const sources = [...FOLDERS.flatMap(tree), 'tsconfig.json', 'tsconfig.cjs.json'];
if (process.argv.includes('--force') || sources.some((path) => modified(path) > modified(STAMP))) {
  if (!existsSync(COMPILER)) {
    // npm leaves the development dependencies out of `--omit=dev`, and out of a global install from git.
    console.error('hufu: TypeScript is not installed, so nothing can be built. Install the tarball from `npm pack`.');
    process.exit(1);
  }
  rmSync('dist', { recursive: true, force: true });
  run(process.execPath, [COMPILER]);
  // Only a program that depends on the package can need the CommonJS copy, so the image leaves it out.
  if (!process.argv.includes('--no-commonjs')) {
    run(process.execPath, [COMPILER, '--project', 'tsconfig.cjs.json']);
    writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  }
  for (const folder of FOLDERS) {
    cpSync(folder, join('dist', folder), { recursive: true, filter: (path) => !path.endsWith('.ts') });
  }
  chmodSync('dist/src/cli/main.js', 0o755);
  writeFileSync(STAMP, '');
}
