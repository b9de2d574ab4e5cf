import { spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { inject } from 'vitest';
import { ROOT } from '../../support/processes.js';
import { stopChild } from '../../support/waiting.js';

/** A built Hufu, reached only as its users reach it: through the `bin` and the `exports` of its package. */
function versionIn(folder, name) {
  const load = createRequire(join(folder, 'package.json'));
  const cli = join(folder, load('hufu/package.json').bin.hufu);
  return {
    name,
    /** Loads an export, such as `hufu/client`, or one of this version's dependencies. */
    load,
    /** Starts its command with nothing of this process's environment but the PATH. */
    spawn(args, env, cwd) {
      const options = { cwd, env: { PATH: process.env.PATH, ...env }, stdio: ['ignore', 'pipe', 'pipe'] };
      const child = spawn(process.execPath, [cli, ...args], options);
      const run = { child, stdout: '', stderr: '', stop: (signal = 'SIGTERM') => stopChild(child, signal) };
      for (const stream of ['stdout', 'stderr']) {
        child[stream].setEncoding('utf8').on('data', (text) => {
          run[stream] += text;
        });
      }
      return run;
    },
  };
}

export const release = versionIn(inject('releaseFolder'), 'the release');
export const today = versionIn(ROOT, "today's code");
