import { setTimeout as sleep } from 'node:timers/promises';
import { hasReason, unavailable } from '../../protocol/errors.js';
import { rootMessage } from '../../runtime/logger.js';
import type { Command, RedisAccess, Topology } from './primary.js';

/** How long a request waits for a reconnect or a catch-up. With a command's timeout, it stays under 2 seconds. */
const PATIENCE = 400;

/** The way that requests reach Redis: only through a primary that has caught up with the journal. */
export function trustedAccess(topology: Topology): RedisAccess {
  function run<T>(key: string, command: Command<T>, deadline?: number): Promise<T> {
    const primary = topology.primaryFor(key);
    if (!primary?.usable) return runLater(key, command, deadline);
    return primary.run(key, command).catch((error) => {
      // A command that was redirected has not run, so it is the only kind that may be sent again.
      if (!hasReason(error, 'UNAVAILABLE') || !rootMessage(error).startsWith('MOVED')) throw error;
      return runLater(key, command, deadline);
    });
  }

  async function runLater<T>(key: string, command: Command<T>, deadline: number | undefined): Promise<T> {
    const until = deadline ?? performance.now() + PATIENCE;
    if (performance.now() >= until) {
      throw unavailable(
        'Redis',
        topology.primaryFor(key) ? new Error('it is catching up with the journal') : topology.lastError(),
      );
    }
    await sleep(25);
    return run(key, command, until);
  }

  return {
    run,
    shardKeys() {
      const tags = topology.tags();
      if (tags.length === 0) throw unavailable('Redis', topology.lastError());
      return tags.map((tag) => `{${tag}}`);
    },
  };
}
