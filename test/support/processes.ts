import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TEST_ENV } from './credentials.js';
import { eventually, stopChild } from './waiting.js';

export const ROOT = join(import.meta.dirname, '../..');
export const CLI = join(ROOT, 'dist/src/cli/main.js');

/** Starts the built `hufu` command with nothing of this process's environment or `.env` but the PATH. */
export function spawnHufu(args, env = {}, { cwd = tmpdir(), input = '' } = {}) {
  const child = spawn(process.execPath, [CLI, ...args], { cwd, env: { PATH: process.env.PATH, ...env } });
  const run = { child, stdout: '', stderr: '', stop: (signal = 'SIGKILL') => stopChild(child, signal) };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      run[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  return run;
}

/** Runs a command to its end. */
export async function runHufu(args, env, options) {
  const run = spawnHufu(args, env, options);
  const [code] = await once(run.child, 'close');
  return { code, stdout: run.stdout, stderr: run.stderr };
}

async function waitForOutput(run, pattern) {
  try {
    const match = await eventually(
      () => pattern.exec(run.stdout) ?? run.child.exitCode !== null,
      'hufu to start',
      90_000,
    );
    if (match === true) throw new Error(`hufu exited: ${run.stderr}`);
    return match;
  } catch (error) {
    await run.stop();
    throw error;
  }
}

/** Starts `hufu serve` or `hufu gateway` as a process, and waits until it listens. */
export async function startProcess(command, env) {
  const run = spawnHufu([command], { ...TEST_ENV, ...env });
  const [line] = await waitForOutput(run, /^.*"msg":"ready".*$/m);
  const { port, opsPort } = JSON.parse(line);
  return Object.assign(run, { port, opsPort, target: `127.0.0.1:${port}`, url: `http://127.0.0.1:${port}` });
}

/** Starts `hufu dev` in a folder, with no settings but free ports. */
export async function startDev(cwd, env = {}) {
  const run = spawnHufu(['dev'], { PORT: '0', GRPC_PORT: '0', OPS_PORT: '0', ...env }, { cwd });
  const [, url, target] = await waitForOutput(run, /REST +(\S+)\s+gRPC +(\S+)[\s\S]*curl/);
  return Object.assign(run, { url, target });
}
