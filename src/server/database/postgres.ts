import { Kysely, PostgresDialect, type PostgresPoolClient, sql } from 'kysely';
import pg from 'pg';
import { hasReason, unavailable } from '../../protocol/errors.js';
import { withDeadline } from '../../runtime/deadline.js';
import { withAdvice } from './advice.js';
import { cancelQuery } from './cancel.js';
import type { Database } from './database.js';
import { Pool } from './pool.js';
import type { Sql } from './schema.js';
import { forDriver } from './url.js';

/** Leaves room, within the 2 seconds that a caller is promised, for a shorter wait earlier in the same request. */
const REQUEST_TIMEOUT = 1300;
const BULK_TIMEOUT = 30_000;
export const BULK_CONNECTIONS = 2;
const CONNECT_TIMEOUT = 10_000;
/** Idle connections are kept, so they must outlive a NAT's idle limit, and a dead one must be found before its use. */
const KEEP_ALIVE_DELAY = 10_000;

/** SQLSTATEs that are no fault of the query: connection, read-only, deadlock, resources, locks, shutdown, I/O. */
const TRANSIENT = /^(08|25006|25P03|40|53|55P03|57|58)/;
const READ_ONLY = '25006';

/** Connects lazily. A migration passes a `bulkTimeout` of its own. */
export function connectPostgres(url: string, poolSize: number, bulkTimeout = BULK_TIMEOUT): Database {
  // No timeout is set here for Postgres to enforce, because PgBouncer refuses such start-up parameters.
  const config: pg.ClientConfig = {
    connectionString: forDriver(url),
    application_name: 'hufu',
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_DELAY,
  };
  const pools = [new Pool(config, poolSize), new Pool(config, BULK_CONNECTIONS)] as const;
  let reachable = true;

  /** After a failover, only a new connection finds the new primary. */
  function reconnect(): void {
    for (const pool of pools) pool.discardIdle();
  }

  async function borrow(pool: Pool, timeout: number): Promise<PostgresPoolClient> {
    const asked = performance.now();
    const client = await pool.acquire(timeout).catch((error) => {
      reachable = false;
      throw error;
    });
    // The wait for a connection counts against its first query.
    let waited = performance.now() - asked;
    let failure: Error | undefined;

    async function query(text: string, parameters: unknown[]) {
      if (failure) throw failure;
      const running = client.query(text, parameters);
      try {
        const result = await withDeadline(running, Math.max(1, timeout - waited), 'Postgres');
        reachable = true;
        return result;
      } catch (error) {
        if (error instanceof pg.DatabaseError && !TRANSIENT.test(error.code ?? '')) throw withAdvice(error);
        failure ??= giveUp(error, running);
        throw failure;
      } finally {
        waited = 0;
      }
    }

    /** Takes the connection from its borrower, and returns what to tell them. */
    function giveUp(error: unknown, running: Promise<unknown>): Error {
      const readOnly = error instanceof pg.DatabaseError && error.code === READ_ONLY;
      reachable = readOnly;
      if (readOnly) reconnect();
      if (!hasReason(error, 'UNAVAILABLE')) {
        pool.discard(client);
        return unavailable('Postgres', withAdvice(error));
      }
      // The connection keeps its place in the pool until its query has stopped, which is what bounds the backends.
      cancelQuery(client, running, config).then(
        () => pool.release(client),
        () => pool.discard(client),
      );
      return error;
    }

    return { query, release: () => failure ?? pool.release(client) } as unknown as PostgresPoolClient;
  }

  function open(pool: Pool, timeout: number): Sql {
    const connections = { connect: () => borrow(pool, timeout), end: () => pool.close(REQUEST_TIMEOUT) };
    return new Kysely({ dialect: new PostgresDialect({ pool: connections }) });
  }

  const db = open(pools[0], REQUEST_TIMEOUT);
  const bulk = open(pools[1], bulkTimeout);

  async function isWritable(): Promise<boolean> {
    const { rows } = await sql<{ transaction_read_only: string }>`show transaction_read_only`.execute(db);
    const writable = rows[0]?.transaction_read_only === 'off';
    if (!writable) reconnect();
    return writable;
  }

  return {
    db,
    bulk,
    isReachable: () => reachable,
    isWritable: async () => reachable && isWritable().catch(() => false),
    close: async () => void (await Promise.all([db.destroy(), bulk.destroy()])),
  };
}
