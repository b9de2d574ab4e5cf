import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from './logger.js';

export interface Repeating {
  /** Resolves once the run in progress, if any, has finished. */
  stop(): Promise<void>;
}

/** Runs `task` in the background, pausing before each run. It logs the first failure in a row, and the recovery. */
export function repeat(
  name: string,
  pause: number,
  logger: Logger,
  task: (signal: AbortSignal) => Promise<void>,
): Repeating {
  const stopping = new AbortController();
  const { signal } = stopping;

  async function loop(): Promise<void> {
    let failing = false;
    while (await sleep(pause, true, { signal }).catch(() => false)) {
      try {
        await task(signal);
        if (failing) logger.info(`${name} works again`);
        failing = false;
      } catch (error) {
        if (!failing && !signal.aborted) logger.warn({ error }, `${name} is failing`);
        failing = true;
      }
    }
  }

  const finished = loop();
  return {
    stop() {
      stopping.abort();
      return finished;
    },
  };
}
