import { inject } from 'vitest';
import { query } from '../support/postgres.js';

/** Shuts one database to connections, which leaves the shared Postgres to the other tests. Returns the way back. */
export async function closeDatabase(url) {
  const name = new URL(url).pathname.slice(1);
  const allow = (yes) => query(inject('postgresUrl'), `alter database ${name} allow_connections ${yes}`);
  await allow(false);
  await query(inject('postgresUrl'), 'select pg_terminate_backend(pid) from pg_stat_activity where datname = $1', [
    name,
  ]);
  return () => allow(true);
}
