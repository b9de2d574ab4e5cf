import { sql } from 'kysely';
import type { Sql } from '../../database/schema.js';
import { emailKey, emailSpellings } from '../emails.js';
import { foldName, foldPhone } from '../identifiers.js';
import { dialledKey, type PhoneRegion, phoneKey, phoneSpellings, withMainlandCode } from '../phones.js';
import type { Names } from './name-index.js';

/** An existing user, as far as names go. */
export type Holder = Names & { deleted: boolean };

const HOLDER = sql`
  id, coalesce(username, '') as username, coalesce(email, '') as email, coalesce(phone, '') as phone,
  state = 'deleted' as deleted`;

/** Enough for every place in one user's phone, and for the first group of digits in a whole batch of phones. */
const MAX_PREFIXES = 500;
const MAX_PHONE_LENGTH = 21;

/** Every user who may hold one of the batch's names, found with one probe of an index for each spelling. */
export async function findHolders(transaction: Sql, entries: Names[], region: PhoneRegion): Promise<Holder[]> {
  const names = entries.flatMap(({ id, username, email }) => [id, username, email].filter(Boolean).map(foldName));
  const ids = names.filter((name) => /^[\w-]+$/.test(name));
  const emails = names.filter((name) => name.includes('@')).flatMap(emailSpellings);
  const usernames = [...names.filter((name) => !name.includes('@')), ...emails];

  const phones = entries.flatMap(({ phone }) => (phone ? spellingsOf(phone, [phoneKey(phone, region)], region) : []));
  const namedPhones = entries.flatMap(({ username }) => {
    const phone = foldPhone(username);
    return phone ? spellingsOf(phone, [phoneKey(phone, region), dialledKey(phone, region)], region) : [];
  });
  const { rows } = await sql<Holder>`
    select ${HOLDER} from users
    where lower(id) = any(${ids}::text[]) or username_key = any(${usernames}::text[])
      or email_key = any(${emails}::text[]) or phone = any(${[...phones, ...namedPhones]}::text[])`.execute(
    transaction,
  );

  const found = [...rows, ...(await findNamedLike(transaction, phones))];
  return [...new Map(found.map((holder) => [holder.id, holder])).values()];
}

function spellingsOf(phone: string, keys: string[], region: PhoneRegion): string[] {
  const spellings = keys.flatMap((key) => phoneSpellings(key, region));
  return spellings.includes(phone) ? spellings : [phone, ...spellings];
}

/**
 * The users whose user name spells one of these phones. Punctuation sorts before digits, so the names that have their
 * first space, bracket, dash or dot after a given prefix are one short range of the index.
 */
async function findNamedLike(transaction: Sql, phones: string[]): Promise<Holder[]> {
  if (phones.length === 0 || !(await hasNumericNames(transaction))) return [];
  const spellings = phones.flatMap(withMainlandCode);
  const prefixes = new Set<string>();
  for (let length = 1; length <= MAX_PHONE_LENGTH && prefixes.size < MAX_PREFIXES; length++) {
    for (const spelling of spellings) prefixes.add(spelling.slice(0, length));
  }
  // The planner cannot know how short the ranges are, and would rather read the whole table or compile the query.
  // The OFFSET keeps it to one probe for each range.
  await sql`select set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true)`.execute(transaction);
  const { rows } = await sql<Holder>`
    select ${HOLDER} from users where username_key = any(${spellings}::text[])
    union all
    select ${HOLDER}
    from (
      select prefix || ' ', prefix || '/' from unnest(${[...prefixes]}::text[]) as prefix union all values ('(', ')')
    ) as span (first, last),
      lateral (select * from users where username_key >= first and username_key < last offset 0) as users
    where translate(username_key, ' ().-', '') = any(${spellings}::text[])`.execute(transaction);
  return rows;
}

async function hasNumericNames(transaction: Sql): Promise<boolean> {
  const { rows } = await sql<{ found: boolean | null }>`
    select min(username_key) < ':' as found from users`.execute(transaction);
  return rows[0]?.found === true;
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
