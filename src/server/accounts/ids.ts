import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';

/** Ids of over 15 digits are not counted, so that new ones stay exact as JSON numbers. An index has this condition. */
const COUNTED_ID = /^[1-9][0-9]{0,14}$/;
const MAX_CANDIDATES = 1000;

/** The number that an id counts as when the next is chosen. */
export function idNumber(id: string): number {
  return COUNTED_ID.test(id) ? Number(id) : 0;
}

/** The highest id that has been given out. It stays reserved when Postgres has lost that user. */
export const HIGHEST_ID = sql<string | number>`greatest(
  (select max(id::bigint) from users where id ~ ${sql.lit(COUNTED_ID.source)}),
  (select highest from reserved_ids)
)`;

/** Runs a transaction that creates users, unless it might give out an id for the second time. */
export type IdGuard = <T>(create: () => Promise<T>) => Promise<T>;

export type IdKind = 'integer' | 'uuid';

/** The caller holds the lock on names. `lowest` applies only to integers. */
export async function newIds(transaction: Sql, kind: IdKind, count: number, lowest = 1): Promise<string[]> {
  return kind === 'uuid' ? Array.from({ length: count }, () => randomUUID()) : freeIntegers(transaction, count, lowest);
}

/** Ids above the highest, since a gap may be a user whom an earlier system deleted and other tables still name. */
async function freeIntegers(transaction: Sql, count: number, lowest: number): Promise<string[]> {
  const { highest } = await transaction.selectNoFrom(HIGHEST_ID.as('highest')).executeTakeFirstOrThrow();
  let next = Math.max(Number(highest) + 1, lowest);
  const free: string[] = [];
  // Imported user names can be a long run of numbers, which must not cost a query each.
  for (let size = count; free.length < count; size = Math.min(size * 4, MAX_CANDIDATES)) {
    const candidates = Array.from({ length: size }, () => String(next++));
    const holders = await sql<Record<string, string | null>>`
      select id, username_key, phone from users
      where id = any(${candidates}::text[]) or username_key = any(${candidates}::text[])
        or phone = any(${candidates}::text[])`.execute(transaction);
    const taken = new Set(holders.rows.flatMap(Object.values));
    free.push(...candidates.filter((id) => !taken.has(id)));
  }
  return free.slice(0, count);
}
