import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import type { Change } from '../sessions/rules/end.js';

const FORMAT = 1;

export function encodeEntry(change: Change): string {
  return JSON.stringify({ format: FORMAT, ...change });
}

function decodeEntry(entry: string): Change {
  const { format, ...change } = JSON.parse(entry);
  if (format !== FORMAT) throw new Error(`a journal entry has format ${format}, and this release reads ${FORMAT}`);
  // Skipping it would move the shared position past an entry that no server had applied.
  if (change.kind !== 'ended' && change.kind !== 'profile')
    throw new Error(`a journal entry has the unknown kind ${change.kind}`);
  return change;
}

/**
 * Numbers come from a counter whose row stays locked until the commit. So they commit in order, which those of a
 * sequence do not, and a reader that has seen one number has seen every number before it.
 */
export async function insertEntries(db: Sql, entries: string[], now: number): Promise<void> {
  await sql`
    with head as (update counters set value = value + ${entries.length} where name = 'journal' returning value)
    insert into journal (number, at, entry)
    select value - ${entries.length} + place, ${new Date(now)}, entry
    from head, unnest(${entries}::text[]) with ordinality as added (entry, place)`.execute(db);
}

export async function lastEntryNumber(db: Sql): Promise<number> {
  const row = await db.selectFrom('counters').select('value').where('name', '=', 'journal').executeTakeFirstOrThrow();
  return Number(row.value);
}

export async function entriesAfter(
  db: Sql,
  after: number,
  limit: number,
): Promise<{ number: number; change: Change }[]> {
  const rows = await db
    .selectFrom('journal')
    .select(['number', 'entry'])
    .where('number', '>', after)
    .orderBy('number')
    .limit(limit)
    .execute();
  return rows.map((row) => ({ number: Number(row.number), change: decodeEntry(row.entry) }));
}
