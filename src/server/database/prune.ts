import { sql } from 'kysely';
import { DAY } from '../../runtime/clock.js';
import type { Sql } from './schema.js';

const BATCH = 5000;

export interface Retention {
  audit: number;
  sessionMaxAge: number;
}

/** Deletes what has outlived its use, in small batches. Replicas may run it at the same time. */
export async function pruneDatabase(db: Sql, retention: Retention, now: number, signal?: AbortSignal): Promise<void> {
  const cutoffs = [
    ['session_records', 'expires_at', now],
    ['throttles', 'expires_at', now],
    ['one_time_codes', 'issued_at', now - DAY],
    ['used_challenges', 'expires_at', now],
    ['audit_log', 'at', now - retention.audit],
    ['session_history', 'coalesce(ended_at, expires_at)', now - retention.audit],
    // An entry matters for as long as a session that it ended could have lived.
    ['journal', 'at', now - retention.sessionMaxAge - DAY],
  ] as const;

  for (const [table, time, cutoff] of cutoffs) {
    const at = sql`${new Date(cutoff)}::timestamptz`;
    // The history has an index only on the hour.
    const indexed = table === 'session_history' ? sql`and over_at <= ${at} at time zone 'UTC'` : sql``;
    let deleted = BATCH;
    while (deleted === BATCH && !signal?.aborted) {
      const { numAffectedRows } = await sql`
        delete from ${sql.table(table)} where ctid = any(array(
          select ctid from ${sql.table(table)} where ${sql.raw(time)} <= ${at} ${indexed}
          limit ${BATCH} for update skip locked
        ))`.execute(db);
      deleted = Number(numAffectedRows ?? 0);
    }
  }
}
