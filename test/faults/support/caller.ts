import { fork } from 'node:child_process';
import { join } from 'node:path';
import { stopChild } from '../../support/waiting.js';

/**
 * Starts a caching caller as a process of its own, which can be paused. Its `verify` waits for as long as that takes,
 * and also tells whether the answer came `fromMemory`.
 */
export function spawnCaller(target) {
  const child = fork(join(import.meta.dirname, 'caller-process.js'), [target], { env: {}, execArgv: [] });
  const waiting = new Map();
  let sent = 0;
  child.on('message', ({ id, error, ...response }) => {
    const { resolve, reject } = waiting.get(id);
    waiting.delete(id);
    if (error) reject(error);
    else resolve(response);
  });

  return {
    child,
    verify: (request) =>
      new Promise((resolve, reject) => {
        waiting.set(++sent, { resolve, reject });
        child.send({ id: sent, request }, (error) => error && reject(error));
      }),
    stop: () => stopChild(child),
  };
}
