import { sql } from 'kysely';
import type { Sql } from './schema.js';

export async function postgresTime(db: Sql): Promise<number> {
  const now = sql<number>`(extract(epoch from clock_timestamp()) * 1000)::float8`;
  return (await db.selectNoFrom(now.as('now')).executeTakeFirstOrThrow()).now;
}
