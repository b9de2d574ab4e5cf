import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import { type Details, foldName } from './identifiers.js';
import type { IdKind } from './ids.js';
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
