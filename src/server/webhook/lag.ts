import { type Clock, SECOND } from '../../runtime/clock.js';
import type { Database } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import { readEvents } from '../events/log.js';

/**
 * Reads how many seconds the oldest message that is not delivered has waited. It asks Postgres, so every server gives
 * the same answer, whether or not any is posting. Without an answer, the message that was last seen keeps ageing.
 */
export function createLagReader(database: Database, clock: Clock): () => Promise<number> {
  let since: Date | undefined;
  return async () => {
    if (database.isReachable()) since = await waitingSince(database.db).catch(() => since);
    return since ? Math.max(0, clock() - since.getTime()) / SECOND : 0;
  };
}

async function waitingSince(db: Sql): Promise<Date | undefined> {
  const { cursor, reset_at } = await db.selectFrom('webhook').select(['cursor', 'reset_at']).executeTakeFirstOrThrow();
  if (cursor === null) return reset_at ?? undefined;
  return (await readEvents(db, cursor, 1)).events[0]?.at;
}
