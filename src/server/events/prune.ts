import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';

const BATCH = 1000;

/**
 * Deletes old events, but only from the start of the log, so that no reader steps over a hole. The last row to expire
 * is emptied instead, which keeps the cursor of a reader who has had all of it. Replicas may run this at the same time.
 */
export async function pruneEvents(db: Sql, retention: number, now: number, signal?: AbortSignal): Promise<void> {
  // Events are dated by Postgres, so they must be old by its clock too.
  const cutoff = sql`least(now(), ${new Date(now)}) - ${retention} * interval '1 millisecond'`;
  let deleted = BATCH;
  while (deleted === BATCH && !signal?.aborted) {
    const { numAffectedRows } = await sql`
      with oldest as (
        select last, bool_and(at <= ${cutoff} or user_ids = '{}') over (order by last) as expired
        from (select * from events order by last limit ${BATCH + 1}) as batch
      ), start as (
        select max(last) as last from oldest where expired
      ), emptied as (
        update events set user_ids = '{}' where last = (select last from start) and user_ids <> '{}'
      )
      delete from events where last in (select last from oldest) and last < (select last from start)`.execute(db);
    deleted = Number(numAffectedRows ?? 0);
  }
}
