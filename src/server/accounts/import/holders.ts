import { sql } from 'kysely';
import type { Sql } from '../../database/schema.js';
import { emailKey, emailSpellings } from '../emails.js';
import { foldName, foldPhone } from '../identifiers.js';
import { phoneSpellings } from '../names.js';
import { type PhoneRegion, phoneKey, phoneSpellings as storedSpellings } from '../phones.js';
import type { Names } from './name-index.js';

/** An existing user, as far as names go. */
export type Holder = Names & { deleted: boolean };

/** Every user who may hold one of the batch's names, found with one probe of an index for each. */
export async function findHolders(transaction: Sql, entries: Names[], region: PhoneRegion): Promise<Holder[]> {
  const keys = entries.flatMap(({ id, username, email, phone }) => [
    ...[id, username, email].filter(Boolean).map(foldName).flatMap(emailSpellings),
    ...phoneSpellings(phone || undefined),
  ]);
  const ids = keys.filter((key) => /^[\w-]+$/.test(key));
  const emails = keys.filter((key) => key.includes('@'));
  const phones = entries
    .flatMap(({ username, phone }) => [phone, foldPhone(username) ?? ''].filter(Boolean))
    .flatMap((phone) => [phone, ...storedSpellings(phoneKey(phone, region), region)]);
  const { rows } = await sql<Holder>`
    select id, coalesce(username, '') as username, coalesce(email, '') as email, coalesce(phone, '') as phone,
      state = 'deleted' as deleted
    from users
    where lower(id) = any(${ids}::text[]) or username_key = any(${keys}::text[])
      or email_key = any(${emails}::text[]) or phone = any(${phones}::text[])`.execute(transaction);
  return rows;
}

/** The names that a record does not share with a user, in any spelling. A record without an id agrees with any. */
export function differences(entry: Names, holder: Names, region: PhoneRegion): string[] {
  const keyOf = {
    username: foldName,
    email: (email: string) => emailKey(foldName(email)),
    phone: (phone: string) => phone && phoneKey(phone, region),
  };
  const names = (['username', 'email', 'phone'] as const).filter(
    (field) => entry[field] !== holder[field] && keyOf[field](entry[field]) !== keyOf[field](holder[field]),
  );
  return entry.id && entry.id !== holder.id ? ['id', ...names] : names;
}
