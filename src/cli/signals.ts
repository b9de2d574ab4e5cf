import { setTimeout as sleep } from 'node:timers/promises';
import type { Service } from '../runtime/lifecycle.js';
import type { Logger } from '../runtime/logger.js';

/**
 * Serves until a signal, then shuts down and exits. Traffic still arrives after SIGTERM, since Kubernetes tells the
 * pod and its balancers at the same time: hence the delay. Ctrl-C skips it.
 */
export function serveUntilSignal(service: Service, delay: number, logger: Logger): void {
  let stopping = false;

  async function stop(signal: NodeJS.Signals): Promise<void> {
    // npm passes on the very signal that the terminal has sent already.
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
