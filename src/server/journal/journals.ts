import { sql } from 'kysely';
import { hasReason, unavailable } from '../../protocol/errors.js';
import { createBatcher } from '../../runtime/batcher.js';
import type { Clock } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Logger } from '../../runtime/logger.js';
import type { Sql } from '../database/schema.js';
import type { Topology } from '../redis/primary.js';
import { recordKey } from '../sessions/redis-store.js';
import type { Journal } from '../sessions/sessions.js';
import { createSqlStore } from '../sessions/sql-store.js';
import { changing, update } from '../sessions/store.js';
import { encodeEntry, insertEntries } from './entries.js';
import { enqueue } from './redis-state.js';

/** How long a logout waits for Postgres before it queues its entry in Redis instead. */
const APPEND_TIMEOUT = 600;

/** For sessions in Redis, which can lose writes that it has acknowledged. */
export function createRedisJournal(db: Sql, topology: Topology, clock: Clock, logger: Logger): Journal {
  const insert = createBatcher(500, async (entries: string[]) => {
    await insertEntries(db, entries, clock());
    return entries;
  });

  return {
    async append(change) {
      const entry = encodeEntry(change);
      try {
        await withDeadline(insert(entry), APPEND_TIMEOUT, 'Postgres');
      } catch (error) {
        if (!hasReason(error, 'UNAVAILABLE')) throw error;
        const primary = topology.primaryFor(recordKey(change.userId));
        if (!primary?.trusted) throw unavailable('Redis', topology.lastError());
        // Better to end the session without a journal than to leave the user signed in.
        if (!(await enqueue(primary, entry)))
          logger.error('the journal queue is full: a failover could undo this revocation');
      }
    },
    appendWithin: (transaction, change) => insertEntries(transaction, [encodeEntry(change)], clock()),
  };
}

/** For sessions in SQL, which need no second copy: a user and their sessions simply change in one transaction. */
export function createSqlJournal(db: Sql, clock: Clock): Journal {
  return {
    // A revocation that finds nothing may be the retry of one that a synchronous standby has not confirmed. Only a
    // write of its own makes it wait for that.
    async append(change) {
      if (change.kind !== 'ended' || change.sessionIds.length > 0) return;
      await sql`update counters set value = value where name = 'journal'`.execute(db);
    },
    async appendWithin(transaction, change) {
      await update(createSqlStore(transaction), clock, change.userId, changing(change));
    },
  };
}
