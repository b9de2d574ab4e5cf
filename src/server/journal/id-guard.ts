import { setTimeout as sleep } from 'node:timers/promises';
import { HufuError } from '../../protocol/errors.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { IdGuard } from '../accounts/ids.js';
import type { Sql } from '../database/schema.js';
import type { Topology } from '../redis/primary.js';
import { readHead } from './head.js';
import { raiseHighestId, readHighestId } from './redis-state.js';

/** Users can be created while Redis is down. */
const PATIENCE = 300;
/** Enough for two passes of a follower, which raises the alarm and reserves the lost ids. */
const RESERVATION_WAIT = 500;

/** Keeps the highest id in Redis as well, so that a Postgres that has lost a user does not give their id to another. */
export function createIdGuard(db: Sql, topology: Topology): IdGuard {
  const attempt = <T>(work: Promise<T>) => withDeadline(work, PATIENCE, 'Redis').catch(() => undefined);

  async function lostIdsAreReserved(): Promise<boolean> {
    const replies = await Promise.all(topology.primaries().map((primary) => attempt(readHighestId(primary))));
    const remembered = replies.filter((id) => id !== undefined);
    const { highestId, idsChecked } = await readHead(db);
    return remembered.length > 0 ? Math.max(...remembered) <= highestId : idsChecked;
  }

  async function remember(): Promise<void> {
    const { highestId } = await readHead(db);
    const trusted = topology.primaries().filter((primary) => primary.trusted);
    await Promise.all(trusted.map((primary) => raiseHighestId(primary, highestId)));
  }

  return async (create) => {
    for (const deadline = performance.now() + RESERVATION_WAIT; !(await lostIdsAreReserved()); await sleep(50)) {
      if (performance.now() < deadline) continue;
      throw new HufuError('UNAVAILABLE', 'Postgres may have lost users, and their ids have not been reserved yet');
    }
    const created = await create();
    await attempt(remember());
    return created;
  };
}
