import { sql } from 'kysely';
import type { Sql } from './schema.js';

export interface Database {
  /** For requests: a query that hangs fails with UNAVAILABLE in under 2 seconds. */
  db: Sql;
  /** For background and bulk work, which may take a while and must not use up the requests' connections. */
  bulk: Sql;
  /** Whether the last query got a response. Work that can do without Postgres asks this first. */
  isReachable(): boolean;
  /** Asks Postgres whether it takes writes, which a standby does not. False while it is unreachable. */
  isWritable(): Promise<boolean>;
  close(): Promise<void>;
}

export function inTransaction<T>(db: Sql, work: (transaction: Sql) => Promise<T>): Promise<T> {
  return db.transaction().execute(async (transaction) => {
    // A frozen server must not keep its locks. Set here because PgBouncer refuses start-up parameters.
    await sql`set local idle_in_transaction_session_timeout = '5s'`.execute(transaction);
    return work(transaction);
  });
}
