import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import { HufuError } from '../errors.js';
import { type Details, foldName, foldPhone } from './identifiers.js';

// User names, e-mail addresses, phones and ids are all typed into the same box, so they share one namespace:
// a new name of any kind must not be another user's name of any kind.

const NAMES_LOCK = 0x68756675;

/** Held until the transaction ends, by whoever gives out a name. */
export async function lockNames(transaction: Sql): Promise<void> {
  await sql`select pg_advisory_xact_lock(${NAMES_LOCK})`.execute(transaction);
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

/** Throws ALREADY_EXISTS if one of `names`, by field, would lead a login to anyone but `ownerId`. */
export async function requireFreeNames(transaction: Sql, names: Record<string, string>, ownerId = ''): Promise<void> {
  for (const [field, name] of Object.entries(names)) {
    if (name && (await isTaken(transaction, name, ownerId))) {
      throw new HufuError('ALREADY_EXISTS', `${field} is taken`, { violation: { field, rule: 'taken' } });
    }
  }
}

/**
 * One more than the highest id, since a gap may be a user whom an earlier system deleted and other tables still name.
 * Ids of over 15 digits are not counted, so that new ones stay exact as JSON numbers.
 */
export async function nextFreeId(transaction: Sql): Promise<string> {
  const { rows } = await sql<{ highest: string | number | null }>`
    select max(id::bigint) as highest from users where id ~ '^[1-9][0-9]{0,14}$'`.execute(transaction);
  let id = Number(rows[0]?.highest ?? 0) + 1;
  while (await isTaken(transaction, String(id), '')) id++;
  return String(id);
}

async function isTaken(transaction: Sql, name: string, ownerId: string): Promise<boolean> {
  const forms = [foldName(name), ...phoneSpellings(foldPhone(name))];
  const { rows } = await sql`
    select 1 from users
    where id <> ${ownerId} and (
      username_key = any(${forms}::text[]) or email_key = any(${forms}::text[])
      or phone = any(${forms}::text[]) or lower(id) = any(${forms}::text[])
    ) limit 1`.execute(transaction);
  return rows.length > 0;
}

function phoneSpellings(phone: string | undefined): string[] {
  if (phone === undefined) return [];
  return /^1\d{10}$/.test(phone) ? [phone, `+86${phone}`, `86${phone}`] : [phone];
}
