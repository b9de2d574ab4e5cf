import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import { emailKey, emailSpellings } from './emails.js';
import { foldName, foldPhone, NAME_FIELDS } from './identifiers.js';
import type { Names } from './name-index.js';
import { type PhoneRegion, phoneKey, phoneSpellings, withMainlandCode } from './phones.js';

/** An existing user, as far as names go. */
export type Holder = Names & { deleted: boolean };

const HOLDER = sql`
  id, coalesce(username, '') as username, coalesce(email, '') as email, coalesce(phone, '') as phone,
  state = 'deleted' as deleted`;

// The condition and the expression of the index `users_by_digits`.
const IS_NUMERIC = sql`username_key ~ '^[^a-z]*[0-9][^a-z]*$'`;
const DIGITS = sql`regexp_replace(username_key, '[^0-9]', '', 'g')`;

/** Every user who may hold one of the batch's names, found with one probe of an index for each spelling. */
export async function findHolders(transaction: Sql, entries: Names[], region: PhoneRegion): Promise<Holder[]> {
  const names = entries.flatMap(({ id, username, email }) => [id, username, email].filter(Boolean).map(foldName));
  const ids = names.filter((name) => /^[\w-]+$/.test(name));
  const emails = names.filter((name) => name.includes('@')).flatMap(emailSpellings);
  const usernames = [...names.filter((name) => !name.includes('@')), ...emails];

  const phones = entries.flatMap(({ phone }) => spellingsOf(phone, region));
  const namedPhones = entries.flatMap(({ username }) => spellingsOf(foldPhone(username), region));
  const { rows } = await sql<Holder>`
    select ${HOLDER} from users
    where lower(id) = any(${ids}::text[]) or username_key = any(${usernames}::text[])
      or email_key = any(${emails}::text[]) or phone = any(${[...phones, ...namedPhones]}::text[])`.execute(
    transaction,
  );

  const found = [...rows, ...(await findNamedLike(transaction, phones))];
  return [...new Map(found.map((holder) => [holder.id, holder])).values()];
}

function spellingsOf(phone: string | undefined, region: PhoneRegion): string[] {
  if (!phone) return [];
  const spellings = phoneSpellings(phoneKey(phone, region), region);
  return spellings.includes(phone) ? spellings : [phone, ...spellings];
}

/** The users whose user name has the digits of one of these phones, whatever stands between them. */
async function findNamedLike(transaction: Sql, phones: string[]): Promise<Holder[]> {
  if (phones.length === 0 || !(await hasNumericNames(transaction))) return [];
  const digits = new Set(phones.flatMap(withMainlandCode).map((phone) => phone.replace('+', '')));
  const { rows } = await sql<Holder>`
    select ${HOLDER} from users where ${IS_NUMERIC} and ${DIGITS} = any(${[...digits]}::text[])`.execute(transaction);
  return rows;
}

/** Most installations have none, and so are spared a probe for each spelling. */
async function hasNumericNames(transaction: Sql): Promise<boolean> {
  const { rows } = await sql<{ found: boolean }>`
    select min(${DIGITS}) is not null as found from users where ${IS_NUMERIC}`.execute(transaction);
  return rows[0]?.found === true;
}

/** The names that a record does not share with a user, in any spelling. A record without an id agrees with any. */
export function differences(entry: Names, holder: Names, region: PhoneRegion): string[] {
  const keyOf = {
    username: foldName,
    email: (email: string) => emailKey(foldName(email)),
    phone: (phone: string) => phone && phoneKey(phone, region),
  };
  const names = NAME_FIELDS.filter(
    (field) => entry[field] !== holder[field] && keyOf[field](entry[field]) !== keyOf[field](holder[field]),
  );
  return entry.id && entry.id !== holder.id ? ['id', ...names] : names;
}
