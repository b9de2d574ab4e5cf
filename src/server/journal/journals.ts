import { sql } from 'kysely';
import { hasReason, unavailable } from '../../protocol/errors.js';
import { createBatcher } from '../../runtime/batcher.js';
import type { Clock } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Logger } from '../../runtime/logger.js';
import { inTransaction } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import type { Topology } from '../redis/primary.js';
import { recordKey } from '../sessions/redis-store.js';
import { type Change, noticeOf } from '../sessions/rules/end.js';
import type { Journal } from '../sessions/sessions.js';
import { createSqlStore } from '../sessions/sql-store.js';
import { changing, update } from '../sessions/store.js';
import { encodeEntry, insertEntries } from './entries.js';
import type { Keeper } from './keeper.js';
import { enqueue } from './redis-state.js';

/** How long a logout waits for Postgres before it queues its entry in Redis instead. */
const APPEND_TIMEOUT = 600;

interface JournalOptions {
  db: Sql;
  clock: Clock;
  /** False only if no caller needs to hear of what has been committed by now. */
  isPolled(): Promise<boolean>;
}

function createInserter(db: Sql, clock: Clock): (entry: string) => Promise<unknown> {
  return createBatcher(500, async (entries: readonly string[]) => {
    await insertEntries(db, entries, clock());
    return entries;
  });
}

/** For sessions in Redis, which can lose writes that it has acknowledged. */
export function createRedisJournal(
  { db, clock, isPolled }: JournalOptions,
  topology: Topology,
  logger: Logger,
  keeper: Keeper,
): Journal {
  const insert = createInserter(db, clock);

  async function insertOrQueue(change: Change): Promise<void> {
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
      if (change.ending) keeper.keep(change.userId, entry);
    }
  }

  return {
    // Journal first: then whoever sees a session gone knows that it stays gone.
    async append(change, apply) {
      await insertOrQueue(change);
      await apply?.();
    },
    async publish(change) {
      if (await isPolled()) await insertOrQueue(change);
    },
    appendWithin: (transaction, change) => insertEntries(transaction, [encodeEntry(change)], clock()),
  };
}

/**
 * For sessions in SQL, which need no second copy. An entry is only for the history and the callers that poll, and is
 * never committed before its change, so nothing has to be replayed.
 */
export function createSqlJournal({ db, clock, isPolled }: JournalOptions): Journal {
  const insert = createInserter(db, clock);

  async function appendWithin(transaction: Sql, change: Change): Promise<void> {
    await update(createSqlStore(transaction), clock, change.userId, changing(change));
    // A profile would keep a deleted user's details for months.
    const { userId, ending, formerRoles } = change;
    const entry = encodeEntry(change.kind === 'profile' ? { ...noticeOf(userId), ending, formerRoles } : change);
    await insertEntries(transaction, [entry], clock());
  }

  async function publish(change: Change): Promise<void> {
    const endsAny = change.kind === 'ended' && change.sessionIds.length > 0;
    if (endsAny || (await isPolled())) await insert(encodeEntry(change));
  }

  return {
    async append(change, apply) {
      // A revocation that finds nothing may be the retry of one that a synchronous standby has not confirmed. Only a
      // write of its own makes it wait for that.
      if (change.kind === 'ended' && change.sessionIds.length === 0)
        await sql`update counters set value = value where name = 'journal'`.execute(db);
      if (await isPolled()) return inTransaction(db, (transaction) => appendWithin(transaction, change));
      await apply?.();
      // The first poll may have come meanwhile.
      await publish(change);
    },
    publish,
    appendWithin,
  };
}
