// Starts programs and makes folders that never outlive this process, however it ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from '../test/support/host.js';

const KEPT_OUTPUT = 8_000;
const children = new Map();
const folders = new Set();

export function removeFolder(folder) {
  rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  folders.delete(folder);
}

process.on('exit', () => {
  for (const [child, signal] of children) child.kill(signal);
  for (const folder of folders) removeFolder(folder);
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

export function makeFolder(name) {
  const folder = mkdtempSync(join(tmpdir(), `hufu-bench-${name}-`));
  folders.add(folder);
  return folder;
}

export function requireProgram(name) {
  const path = findProgram(name);
  if (!path) throw new Error(`the benchmark needs ${name}, which is not installed`);
  return path;
}

/** Starts a program, on one core if `core` is given. `output` holds the end of what it has printed. */
export function startProgram(path, args, { core, stopSignal = 'SIGKILL', ...options } = {}) {
  const [command, ...words] = core === undefined ? [path, ...args] : ['taskset', '-c', String(core), path, ...args];
  const child = spawn(command, words, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  children.set(child, stopSignal);
  const program = {
    child,
    pid: child.pid,
    output: '',
    exited: once(child, 'close').then(([code, signal]) => {
      children.delete(child);
      return code ?? signal;
    }),
    isRunning: () => children.has(child),
    async stop() {
      child.kill(stopSignal);
      await program.exited;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (text) => {
      program.output = (program.output + text).slice(-KEPT_OUTPUT);
    });
  }
  return program;
}

/** Runs a program to its end, and gives what it printed. */
export async function runProgram(path, args, options) {
  const program = startProgram(path, args, options);
  const status = await program.exited;
  if (status !== 0) throw new Error(`${path} ended with ${status}:\n${program.output}`);
  return program.output;
}

/** Polls until `probe` gives something truthy. A probe that throws has not succeeded yet. */
export async function whenUp(program, name, probe) {
  const deadline = performance.now() + 90_000;
  while (program.isRunning() && performance.now() < deadline) {
    try {
      const result = await probe();
      if (result) return result;
    } catch {}
    await sleep(10);
  }
  await program.stop();
  throw new Error(`${name} did not start:\n${program.output}`);
}
