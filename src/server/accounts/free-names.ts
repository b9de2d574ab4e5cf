import { sql } from 'kysely';
import { HufuError } from '../../protocol/errors.js';
import type { Sql } from '../database/schema.js';
import { findHolders } from './holders.js';
import { foldName, foldPhone } from './identifiers.js';
import { newIds } from './ids.js';
import { NameIndex, type Names } from './name-index.js';
import type { Naming } from './names.js';
import { type PhoneRegion, phoneKey, phoneSpellings, withMainlandCode } from './phones.js';

const NO_NAMES: Names = { id: '', username: '', email: '', phone: '' };

/** Throws ALREADY_EXISTS if one of `names`, in any spelling, would lead a login to anyone but `ownerId`. */
export async function requireFreeNames(
  transaction: Sql,
  names: Partial<Names>,
  region: PhoneRegion,
  ownerId = '',
): Promise<void> {
  for (const [field, name] of Object.entries(names)) {
    if (!name) continue;
    // An id is typed where a user name is, and can spell a phone just as well.
    const claim = { ...NO_NAMES, [field === 'id' ? 'username' : field]: name };
    const ids = field === 'phone' ? idsThatSpell(name, region) : [];
    if ((await isTaken(transaction, name, ids, ownerId)) || (await isRespelled(transaction, claim, region, ownerId))) {
      throw new HufuError('ALREADY_EXISTS', `${field} is taken`, { violation: { field, rule: 'taken' } });
    }
  }
}

/** An id for a new user that spells nobody's phone. The caller holds the lock on names. */
export async function freeId(transaction: Sql, naming: Naming, lowest = 1): Promise<string> {
  const [id = ''] = await newIds(transaction, naming.newIds, 1, lowest);
  const taken =
    foldPhone(id) && (await isRespelled(transaction, { ...NO_NAMES, username: id }, naming.phoneRegion, ''));
  return taken ? freeId(transaction, naming, Number(id) + 1) : id;
}

function idsThatSpell(phone: string, region: PhoneRegion): string[] {
  const key = phoneKey(phone, region);
  return phoneSpellings(key, region).filter((spelling) => phoneKey(spelling, region) === key);
}

/** Stricter than an import, which lets a number be one user's id and another's name. */
async function isTaken(transaction: Sql, name: string, ids: string[], ownerId: string): Promise<boolean> {
  // 2024.0001 is another user name than 20240001. Whether it spells a phone is for `isRespelled` to say.
  const phone = name.includes('.') ? undefined : foldPhone(name);
  const forms = [foldName(name), ...(phone ? withMainlandCode(phone) : [])];
  // With a LIMIT, Postgres would scan a table that it has not analysed yet, in the hope of an early match.
  const { rows } = await sql`
    select 1 from users
    where id <> ${ownerId} and (
      username_key = any(${forms}::text[]) or email_key = any(${forms}::text[])
      or phone = any(${forms}::text[]) or lower(id) = any(${[...forms, ...ids]}::text[])
    )`.execute(transaction);
  return rows.length > 0;
}

async function isRespelled(transaction: Sql, claim: Names, region: PhoneRegion, ownerId: string): Promise<boolean> {
  const others = new NameIndex<string>(region);
  for (const holder of await findHolders(transaction, [claim], region)) {
    if (holder.id !== ownerId) others.add(holder, holder.id);
  }
  return others.clashes(claim).length > 0;
}
