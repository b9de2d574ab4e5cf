import { sql } from 'kysely';
import { HOUR } from '../../runtime/clock.js';
import type { Sql } from '../database/schema.js';
import { type Change, EVERYONE } from '../sessions/rules/end.js';
import { digest } from '../sessions/rules/find.js';
import type { Listed, Revocations } from '../sessions/rules/history.js';

/** Release 0.1.0 stops at another format or kind, and ignores fields that it does not know. */
const FORMAT = 1;
/** How much older than a session an entry about it can look, if a clock was set back. */
const CLOCK_MARGIN = HOUR;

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
 * Revocations that can be repeated without end share a key, and only the one with the latest cutoff is kept. One that
 * found sessions by a broad selection has no key, because its repeat would not list them.
 */
function toRow(entry: string): { entry: string; key: string | null; cutoff: number } {
  const change: Change = JSON.parse(entry);
  if (change.kind !== 'ended' || !change.selection) return { entry, key: null, cutoff: 0 };
  const { before = 0, ...rest } = change.selection;
  const repeatable = before === 0 || change.sessionIds.length === 0;
  return { entry, key: repeatable ? digest(JSON.stringify([change.userId, rest])) : null, cutoff: before };
}

/**
 * Numbers come from a counter whose row stays locked until the commit. So they commit in order, which those of a
 * sequence do not, and a reader that has seen one number has seen every number before it. Numbers can have gaps.
 */
export async function insertEntries(db: Sql, entries: readonly string[], now: number): Promise<void> {
  // Of those with one key and cutoff, the longest found its sessions, and the others are its repeats.
  const weight = ({ key, entry }: ReturnType<typeof toRow>) => (key ? entry.length : 0);
  const sorted = entries.map(toRow).sort((a, b) => a.cutoff - b.cutoff || weight(a) - weight(b));
  const rows = [...new Map(sorted.map((row) => [row.key ?? row, row])).values()];
  await sql`
    with added as (
      select *, row_number() over () as place
      from json_to_recordset(${JSON.stringify(rows)}::text::json) as given (entry text, key text, cutoff bigint)
      where not exists (select from journal where key = given.key and cutoff >= given.cutoff)
    ), head as (
      update counters set value = value + size from (select count(*) as size from added) as batch
      where name = 'journal' and size > 0
      returning value - size as previous
    )
    insert into journal (number, at, entry, key, cutoff)
    select previous + place, ${new Date(now)}, entry, key, cutoff from head, added
    on conflict (key) where key is not null do update
    set (number, at, entry, cutoff) = (excluded.number, excluded.at, excluded.entry, excluded.cutoff)
    where journal.cutoff < excluded.cutoff`.execute(db);
}

export async function entriesAfter(
  db: Sql,
  after: number,
  limit: number,
): Promise<{ number: number; at: number; change: Change }[]> {
  const rows = await db
    .selectFrom('journal')
    .select(['number', 'at', 'entry'])
    .where('number', '>', after)
    .orderBy('number')
    .limit(limit)
    .execute();
  return rows.map((row) => ({ number: Number(row.number), at: row.at.getTime(), change: decodeEntry(row.entry) }));
}

/**
 * For each user, the entries that can cover these of their sessions. A user may have very many, so Postgres leaves out
 * the older ones, and those that name none of the sessions, have no cutoff, sign nobody out and change no role.
 */
export async function entriesAbout(
  db: Sql,
  wanted: readonly { userId: string; sessions: Listed[] }[],
): Promise<Revocations['entries'][]> {
  const given = wanted.map(({ userId, sessions }, place) => {
    const words = [
      '"before":',
      '"signOut":',
      '"formerRoles":',
      ...sessions.flatMap(({ id, uuidDigest }) => [id, uuidDigest || id]),
    ];
    const since = new Date(Math.min(...sessions.map(({ createdAt }) => createdAt)) - CLOCK_MARGIN);
    return { place, since, owners: [userId, EVERYONE], patterns: [...new Set(words)].map((word) => `%${word}%`) };
  });
  const { rows } = await sql<{ place: number; at: Date; entry: string }>`
    select place, at, entry
    from json_to_recordset(${JSON.stringify(given)}::text::json)
      as given (place integer, since timestamptz, owners text[], patterns text[]),
    lateral (
      select at, entry, number from journal
      where substring(entry from '"userId":"([^"]*)"') collate "C" = any(owners) and at >= since
        and entry like any(patterns) offset 0
    ) as found
    order by number`.execute(db);
  const entries = wanted.map((): Revocations['entries'] => []);
  for (const { place, at, entry } of rows) entries[place]?.push({ at: at.getTime(), change: decodeEntry(entry) });
  return entries;
}

/** The lowest number among the entries written since `time`; Infinity if there are none. */
export async function firstNumberSince(db: Sql, time: number): Promise<number> {
  // The `+ 0` keeps Postgres from walking the whole primary key in the hope of an early match.
  const { rows } = await sql<{ first: string | null }>`
    select min(number + 0) as first from journal where at >= ${new Date(time)}`.execute(db);
  return Number(rows[0]?.first ?? Number.POSITIVE_INFINITY);
}

/** When the last entry before `time` was written; 0 if there is none. */
export async function lastTimeBefore(db: Sql, time: number): Promise<number> {
  const { rows } = await sql<{ last: Date | null }>`
    select max(at) as last from journal where at < ${new Date(time)}`.execute(db);
  return rows[0]?.last?.getTime() ?? 0;
}
