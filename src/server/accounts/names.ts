import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import { type Details, foldName } from './identifiers.js';
import type { PhoneRegion } from './phones.js';

// User names, e-mail addresses, phones and ids are all typed into the same box, so they share one namespace:
// a new name of any kind must not be another user's name of any kind.

/** The settings that say how names are read and ids are given. */
export interface Naming {
  phoneRegion: PhoneRegion;
  newIds: IdKind;
}

const NAMES_LOCK = 0x68756675;

/** Held until the transaction ends, by whoever gives out a name. */
export async function lockNames(transaction: Sql): Promise<void> {
  await sql`select pg_advisory_xact_lock(${NAMES_LOCK})`.execute(transaction);
}

/**
 * A user's first revision is the time. If a lost user's id is given to a new one on purpose, the new profile then
 * displaces the old one in Redis, instead of inheriting its roles.
 */
export function firstRevision(now: number) {
  return { revision: Math.floor(now), signed_out_at: Math.floor(now) };
}

/** The columns of `users` that hold the details. */
export function detailColumns({ username, email, phone, nickname, avatar }: Details) {
  return {
    username: username || null,
    username_key: foldName(username) || null,
    email: email || null,
    email_key: foldName(email) || null,
    phone: phone || null,
    nickname,
    avatar,
  };
}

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
