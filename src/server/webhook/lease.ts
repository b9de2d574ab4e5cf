import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { type Clock, SECOND } from '../../runtime/clock.js';
import type { Sql } from '../database/schema.js';

/** The cursor after the last message that the receiver accepted, or null while it must be told to start again. */
export type Position = string | null;

export const LEASE_TIME = 30 * SECOND;

/** Changes with a restart, a failover and a restored dump: whenever Postgres may have gone back in time. */
const THIS_POSTGRES = sql<string>`concat(tableoid, ' ', extract(epoch from pg_postmaster_start_time()))`;

/**
 * The right to post, and the position, in one row. Each step is one statement, so it works through PgBouncer and holds
 * no lock or connection in between. Only the holder can move the position.
 */
export class Lease {
  readonly #holder = randomUUID();

  constructor(
    private readonly db: Sql,
    private readonly clock: Clock,
  ) {}

  /**
   * Returns undefined while another server holds the lease.
   *
   * When Postgres loses commits, the position goes back together with the events, and so looks valid although the
   * receiver has heard of changes that are now undone. Only the last holder could tell. So a position that was neither
   * released nor written on this Postgres is dropped.
   */
  async take(): Promise<Position | undefined> {
    const cursor = sql<Position>`case when holder is null or written_on = ${THIS_POSTGRES} then cursor end`;
    const row = await this.db
      .updateTable('webhook')
      .set({ ...this.#held(), cursor })
      .where(sql<boolean>`(holder is null or holder = ${this.#holder} or held_until <= now())`)
      .returning('cursor')
      .executeTakeFirst();
    return row?.cursor;
  }

  /** Saves the position. Returns false, and saves nothing, if another server has taken the lease. */
  async renew(cursor: Position): Promise<boolean> {
    const resetAt = cursor === null ? sql<Date>`coalesce(reset_at, ${new Date(this.clock())})` : null;
    const row = await this.#update()
      .set({ ...this.#held(), cursor, reset_at: resetAt })
      .returning('holder')
      .executeTakeFirst();
    return row !== undefined;
  }

  /** Saves the position, and lets the next server continue at once. */
  async release(cursor: Position): Promise<void> {
    await this.#update().set({ holder: null, cursor }).execute();
  }

  /** Drops the position, whoever holds the lease. */
  async reset(): Promise<void> {
    await this.db.updateTable('webhook').set({ holder: null, cursor: null }).execute();
  }

  #update() {
    return this.db.updateTable('webhook').where('holder', '=', this.#holder);
  }

  #held() {
    const until = sql<Date>`now() + make_interval(secs => ${LEASE_TIME / SECOND})`;
    return { holder: this.#holder, held_until: until, written_on: THIS_POSTGRES };
  }
}
