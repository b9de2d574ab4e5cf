import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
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
