import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ROOT } from './processes.js';
import { eventually, stopChild } from './waiting.js';

export const example = (path) => join(ROOT, 'examples', path);

/** Runs an example's server against `hufu` until the test ends. `output` grows with its stdout and stderr. */
export async function runExample(hufu, path, settings = {}) {
  const env = { PORT: '0', HUFU_GRPC_TARGET: hufu.target, HUFU_URL: hufu.url, ...settings };
  const child = spawn(process.execPath, [example(path)], { env, stdio: ['ignore', 'pipe', 'pipe'] });
  onTestFinished(() => stopChild(child));
  const run = { port: '', output: '', closed: false };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      run.output += text;
      run.port ||= /^Listening on port (\d+)/m.exec(run.output)?.[1];
    });
  }
  child.on('close', () => Object.assign(run, { closed: true }));
  await eventually(() => run.port || run.closed, `${path} to listen`);
  if (!run.port) throw new Error(`${path} exited: ${run.output}`);
  return run;
}

/** As `runExample`, for a test that needs only the port. */
export const startExample = async (hufu, path) => (await runExample(hufu, path)).port;
