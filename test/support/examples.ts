import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ROOT } from './processes.js';
import { eventually, stopChild } from './waiting.js';

export const example = (path) => join(ROOT, 'examples', path);

/** Runs an example's server against `hufu` until the test ends. Returns its port. */
export async function startExample(hufu, path) {
  const env = { PORT: '0', HUFU_GRPC_TARGET: hufu.target, HUFU_URL: hufu.url };
  const child = spawn(process.execPath, [example(path)], { env, stdio: ['ignore', 'pipe', 2] });
  onTestFinished(() => stopChild(child));
  return eventually(() => /port (\d+)/.exec(child.stdout.read())?.[1], `${path} to listen`);
}
