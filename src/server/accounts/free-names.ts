import { sql } from 'kysely';
import { HufuError } from '../../protocol/errors.js';
import type { Sql } from '../database/schema.js';
import { foldName, foldPhone } from './identifiers.js';
import { findHolders } from './import/holders.js';
import { NameIndex, type Names } from './import/name-index.js';
import { type PhoneRegion, withMainlandCode } from './phones.js';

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
    if ((await isTaken(transaction, name, ownerId)) || (await isRespelled(transaction, claim, region, ownerId))) {
      throw new HufuError('ALREADY_EXISTS', `${field} is taken`, { violation: { field, rule: 'taken' } });
    }
  }
}

/** Stricter than an import, which lets a number be one user's id and another's name. */
async function isTaken(transaction: Sql, name: string, ownerId: string): Promise<boolean> {
  // 2024.0001 is another user name than 20240001. Whether it spells a phone is for `isRespelled` to say.
  const phone = name.includes('.') ? undefined : foldPhone(name);
  const forms = [foldName(name), ...(phone ? withMainlandCode(phone) : [])];
  // With a LIMIT, Postgres would scan a table that it has not analysed yet, in the hope of an early match.
  const { rows } = await sql`
    select 1 from users
    where id <> ${ownerId} and (
      username_key = any(${forms}::text[]) or email_key = any(${forms}::text[])
      or phone = any(${forms}::text[]) or lower(id) = any(${forms}::text[])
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
