import { setTimeout as sleep } from 'node:timers/promises';
import { HufuError } from '../../protocol/errors.js';
import { withDeadline } from '../../runtime/deadline.js';
import { highestId, type IdGuard } from '../accounts/names.js';
import type { Sql } from '../database/schema.js';
import type { Topology } from '../redis/primary.js';
import { raiseHighestId, readHighestId } from './redis-state.js';

/** Users can be created while Redis is down. */
const PATIENCE = 300;
/** Enough for two passes of the follower. */
const RESERVATION_WAIT = 500;

/** Keeps the highest id in Redis as well, so that a Postgres that has lost a user does not give their id to another. */
export function createIdGuard(db: Sql, topology: Topology): IdGuard {
  const attempt = <T>(work: Promise<T>) => withDeadline(work, PATIENCE, 'Redis').catch(() => 0);

  async function remember(): Promise<void> {
    const id = await highestId(db);
    const trusted = topology.primaries().filter((primary) => primary.trusted);
    await Promise.all(trusted.map((primary) => raiseHighestId(primary, id)));
  }

  return async (create) => {
    const remembered = await Promise.all(topology.primaries().map((primary) => attempt(readHighestId(primary))));
    const deadline = performance.now() + RESERVATION_WAIT;
    // The follower is about to find the same. It raises the alarm, and reserves the lost ids.
    while (Math.max(0, ...remembered) > (await highestId(db))) {
      if (performance.now() > deadline) {
        throw new HufuError('UNAVAILABLE', 'Postgres has lost its newest users, and their ids are not yet reserved');
      }
      await sleep(50);
    }
    const created = await create();
    await attempt(remember());
    return created;
  };
}
