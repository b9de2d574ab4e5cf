import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll, describe, expect, inject, it } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { ROOT } from '../support/processes.js';
import { run } from './installs.js';

const JSDOM_ORIGIN = 'http://localhost';
const hufu = useHufu({ store: 'embedded', clock: null, env: { HUFU_CORS_ORIGINS: JSDOM_ORIGIN } });
const tools = join(inject('scratch'), 'tools/node_modules');
const esbuild = createRequire(join(tools, 'index.js'))('esbuild');
afterAll(() => esbuild.stop());

/** Only TypeScript 5 has node10 resolution. For the rest, 7 is several times as quick. */
const TYPESCRIPT_5 = [join(tools, 'typescript/bin/tsc')];
const TYPESCRIPT_7 = [join(ROOT, 'node_modules/typescript/bin/tsc'), '--ignoreConfig'];
const STRICT = '--strict --skipLibCheck false --skipDefaultLibCheck --types node --target es2021'.split(' ');
const SIGNED_IN = 'demo TOKEN_INVALID 200\n';
const GUARDED = 'demo 401\n';

describe.each([
  ['hufu', 'hufu/client'],
  ['hufu-client', 'hufu-client'],
])('the libraries of %s', (name, client) => {
  const project = join(inject('scratch'), name);

  /** A CommonJS package inside the project, with files from `consumer` by their new names. */
  function createConsumer(folder, files) {
    const cwd = join(project, folder);
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'package.json'), '{}');
    for (const [file, source] of Object.entries(files)) {
      const text = readFileSync(join(import.meta.dirname, 'consumer', source), 'utf8');
      writeFileSync(join(cwd, file), text.replaceAll("'hufu/", `'${name}/`).replaceAll(`${name}/client`, client));
    }
    const node = (...args) => run(cwd, process.execPath, args);
    return {
      cwd,
      node,
      start: (...args) => node(...args, hufu.target, hufu.url),
      compile: (tsc, ...flags) => node(...tsc, ...STRICT, '--experimentalDecorators', ...flags, ...Object.keys(files)),
    };
  }

  /** Nest goes beside a copy of the package, so that the project itself stays without it. */
  function createNestConsumer(folder, files) {
    const consumer = createConsumer(folder, files);
    cpSync(join(project, 'node_modules', name), join(consumer.cwd, 'node_modules', name), { recursive: true });
    symlinkSync(join(tools, '@nestjs'), join(consumer.cwd, 'node_modules/@nestjs'));
    return consumer;
  }

  it('compile and run as CommonJS under node10 resolution, also where Node cannot require an ES module', async () => {
    const { compile, start } = createNestConsumer('node10', { 'sign-in.ts': 'sign-in.ts', 'nest.ts': 'nest.ts' });
    expect(await compile(TYPESCRIPT_5, '--module', 'commonjs', '--moduleResolution', 'node10')).toBe('');
    expect(await start('sign-in.js')).toBe(SIGNED_IN);
    expect(await start('--no-experimental-require-module', 'sign-in.js')).toBe(SIGNED_IN);
    expect(await start('--no-experimental-require-module', 'nest.js')).toBe(GUARDED);
  });

  it('compile and run under node16 resolution, in a program that mixes CommonJS and ES modules', async () => {
    const files = { 'a.cts': 'sign-in.ts', 'a.mts': 'sign-in.ts', 'nest.cts': 'nest.ts', 'nest.mts': 'nest.ts' };
    const { compile, start } = createNestConsumer('node16', files);
    expect(await compile(TYPESCRIPT_7, '--module', 'node16')).toBe('');
    const outputs = await Promise.all(['a.cjs', 'a.mjs', 'nest.cjs', 'nest.mjs'].map((file) => start(file)));
    expect(outputs).toEqual([SIGNED_IN, SIGNED_IN, GUARDED, GUARDED]);
  });

  it('compile under bundler resolution, and run from a bundle', async () => {
    const { cwd, compile, start } = createConsumer('bundler', { 'sign-in.ts': 'sign-in.ts' });
    const flags = ['--noEmit', '--module', 'esnext', '--moduleResolution', 'bundler'];
    expect(await compile(TYPESCRIPT_7, ...flags)).toBe('');
    const options = { absWorkingDir: cwd, bundle: true, platform: 'node' };
    await esbuild.build({ ...options, entryPoints: ['sign-in.ts'], outfile: 'bundle.js' });
    expect(await start('bundle.js')).toBe(SIGNED_IN);
  });

  it('give a bundle for the browser nothing but the ES modules of the browser library', async () => {
    const stdin = { contents: `import '${name}/browser'; require('${name}/browser');`, resolveDir: project };
    const { metafile } = await esbuild.build({ stdin, bundle: true, write: false, metafile: true });
    expect(Object.keys(metafile.inputs).filter((path) => !path.includes('/dist/src/browser/'))).toEqual(['<stdin>']);
  });

  it('are loaded once when a program both imports and requires them, in Node and in a bundle', async () => {
    const { cwd, node } = createConsumer('both-ways', { 'main.js': 'both-ways.cjs' });
    const options = { absWorkingDir: cwd, bundle: true, platform: 'node' };
    await esbuild.build({ ...options, entryPoints: ['main.js'], outfile: 'bundle.js' });
    expect([await node('main.js'), await node('bundle.js')]).toEqual(['[]\n', '[]\n']);
  });

  it('work under Jest without any configuration, in Node and in jsdom', async () => {
    const { cwd } = createConsumer('jest', { 'node.test.js': 'node.spec.cjs', 'jsdom.test.js': 'jsdom.spec.cjs' });
    const env = { HUFU_GRPC_TARGET: hufu.target, HUFU_URL: hufu.url, FETCH_POLYFILL: join(tools, 'whatwg-fetch') };
    const jest = [join(tools, 'jest/bin/jest.js'), '--json', '--runInBand', '--cacheDirectory', join(cwd, 'cache')];
    const results = JSON.parse(await run(cwd, process.execPath, jest, env));
    expect(results).toMatchObject({ success: true, numPassedTests: 3 });
  });
});
