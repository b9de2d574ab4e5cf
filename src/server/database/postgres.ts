import { Kysely, PostgresDialect, type PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { hasReason, unavailable } from '../../protocol/errors.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Database } from './database.js';
import type { Sql } from './schema.js';

/** Leaves room, within the 2 seconds that a caller is promised, for a shorter wait earlier in the same request. */
const REQUEST_TIMEOUT = 1300;
const BULK_TIMEOUT = 30_000;

/** SQLSTATEs that are no fault of the query: connection, read-only, deadlock, resources, locks, shutdown, I/O. */
const TRANSIENT = /^(08|25006|25P03|40|53|55P03|57|58)/;

/** Connects lazily. A migration passes a `bulkTimeout` of its own. */
export function connectPostgres(url: string, poolSize: number, bulkTimeout = BULK_TIMEOUT): Database {
  let reachable = true;

  function createPool(max: number, timeout: number): Sql {
    const pool = new pg.Pool({
      connectionString: url,
      application_name: 'hufu',
      max,
      connectionTimeoutMillis: Math.min(timeout, 5000),
      keepAlive: true,
    });
    // Without both listeners a killed connection, idle or checked out, would crash the process.
    pool.on('error', () => {});
    pool.on('connect', (client) => client.on('error', () => {}));

    async function connect(): Promise<PostgresPoolClient> {
      const asked = performance.now();
      const client = await pool.connect().catch((error) => {
        reachable = false;
        throw unavailable('Postgres', error);
      });
      // The wait for a connection counts against its first query.
      let waited = performance.now() - asked;
      let failure: Error | undefined;
      async function query(text: string, parameters: unknown[]) {
        if (failure) throw failure;
        try {
          const result = await withDeadline(client.query(text, parameters), Math.max(1, timeout - waited), 'Postgres');
          reachable = true;
          return result;
        } catch (error) {
          if (error instanceof pg.DatabaseError && !TRANSIENT.test(error.code ?? '')) throw error;
          reachable = false;
          failure = hasReason(error, 'UNAVAILABLE') ? error : unavailable('Postgres', error);
          throw failure;
        } finally {
          waited = 0;
        }
      }
      // A connection that failed may still have a query running, so it is destroyed rather than reused.
      return { query, release: () => client.release(failure) } as unknown as PostgresPoolClient;
    }

    return new Kysely({ dialect: new PostgresDialect({ pool: { connect, end: () => pool.end() } }) });
  }

  const db = createPool(poolSize, REQUEST_TIMEOUT);
  const bulk = createPool(2, bulkTimeout);
  return {
    db,
    bulk,
    isReachable: () => reachable,
    // A frozen Postgres must not hold up a shutdown.
    close: () =>
      withDeadline(Promise.all([db.destroy(), bulk.destroy()]), REQUEST_TIMEOUT, 'Postgres').then(noop, noop),
  };
}

function noop(): void {}
