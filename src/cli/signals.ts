import { setTimeout as sleep } from 'node:timers/promises';
import type { Service } from '../runtime/lifecycle.js';
import type { Logger } from '../runtime/logger.js';

/**
 * Serves until a signal, then shuts down and exits. Kubernetes tells the pod and its load balancers at the same time,
 * so requests still arrive after SIGTERM, and the shutdown waits for `delay`. Ctrl-C does not wait.
 */
export function serveUntilSignal(service: Service, delay: number, logger: Logger): void {
  let stopping = false;

  async function stop(signal: NodeJS.Signals): Promise<void> {
    // The signal can come twice: from the terminal, and again from npm.
    if (stopping) return;
    stopping = true;
    logger.info({ signal }, 'draining');
    service.drain();
    if (signal === 'SIGTERM') await sleep(delay);
    await service.close();
    logger.info('stopped');
    process.exit(0);
  }

  process.on('SIGTERM', stop).on('SIGINT', stop);
}
