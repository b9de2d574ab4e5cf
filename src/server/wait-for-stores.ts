import { setTimeout as sleep } from 'node:timers/promises';
import { hasReason, UsageError } from '../protocol/errors.js';
import { MINUTE } from '../runtime/clock.js';
import { type Logger, rootMessage } from '../runtime/logger.js';

/** A start that fails sooner says so in one line, and logs nothing. */
const QUIET_WAIT = 5000;

/** Repeats `attempt` while it fails for a cause that can pass or be fixed meanwhile, and then throws the last one. */
export async function waitForStores<T>(timeout: number, logger: Logger, attempt: () => Promise<T>): Promise<T> {
  const deadline = performance.now() + timeout;
  let nextReport = performance.now() + QUIET_WAIT;
  for (let pause = 10; ; pause = Math.min(pause * 2, 250)) {
    try {
      return await attempt();
    } catch (error) {
      const unreachable = hasReason(error, 'UNAVAILABLE');
      if (!unreachable && !(error instanceof UsageError)) throw error;
      if (performance.now() >= deadline)
        throw unreachable ? new UsageError(`${error.message}: ${rootMessage(error)}`) : error;
      if (performance.now() >= nextReport) {
        logger.warn({ error }, 'waiting for the stores');
        nextReport = performance.now() + MINUTE;
      }
      await sleep(pause);
    }
  }
}
