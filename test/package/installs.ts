import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const ROOT = join(import.meta.dirname, '../..');
const QUICKLY = ['--prefer-offline', '--no-audit', '--no-fund'];

export async function run(cwd, program, args, env = {}) {
  try {
    return (await promisify(execFile)(program, args, { cwd, env: { ...process.env, ...env } })).stdout;
  } catch (error) {
    throw new Error(`${error.message}${error.stdout}`);
  }
}

export async function install(project, ...args) {
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  await run(project, 'npm', ['install', ...QUICKLY, ...args]);
}

async function installTarballs(scratch) {
  // One after the other, since each would rebuild a stale `dist`.
  const [{ filename }] = JSON.parse(await run(ROOT, 'npm', ['pack', '--json', '--pack-destination', scratch]));
  const client = (await run(ROOT, 'npm', ['run', '--silent', 'pack:client', scratch])).trim();
  await Promise.all([
    install(join(scratch, 'hufu'), '--ignore-scripts', join(scratch, filename)),
    install(join(scratch, 'hufu-client'), '--ignore-scripts', client),
  ]);
}

function installTools(scratch) {
  cpSync(join(import.meta.dirname, 'tools'), join(scratch, 'tools'), { recursive: true });
  return run(join(scratch, 'tools'), 'npm', ['ci', '--ignore-scripts', ...QUICKLY]);
}

/** The global setup. The folder `inject('scratch')` holds the projects `hufu`, `hufu-client` and `tools`. */
export async function setup({ provide }) {
  // A hidden folder with a space in its name, as installations under a home folder often have.
  const scratch = mkdtempSync(join(tmpdir(), '.hufu package-'));
  const remove = () => rm(scratch, { recursive: true, force: true });
  const results = await Promise.allSettled([installTarballs(scratch), installTools(scratch)]);
  const failure = results.find(({ status }) => status === 'rejected');
  if (failure) {
    await remove();
    throw failure.reason;
  }
  provide('scratch', scratch);
  provide('runFolder', scratch);
  return remove;
}
