import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import { readHead } from '../journal/head.js';

// The one row of `history_progress`, which all servers share.
//
// Without HUFU_DURABLE_SESSIONS, emptying Redis signs everyone out and leaves the rows as they are. So does a restore
// of Postgres leave rows whose sessions were revoked since. Such rows must never be restored. Each row therefore names
// a spell, and only those of the current spell count. A new one begins whenever the rows may be out of date, and the
// sweep then brings into it the sessions that Redis has.

export interface Progress {
  /** The last journal entry that the rows show. */
  applied: number;
  /** The store's cursor, while its sessions are being copied to rows. */
  sweep: string | null;
  /** The last user, while an entry for everyone is being applied. */
  settling: string | null;
  spell: number;
  /** Whether a server without the setting has run since the last sign of one with it. */
  interrupted: boolean;
  /** The Postgres that the last sweep began on. */
  database: string;
  process: string;
  /** How many journal entries are waiting. */
  behind: number;
  /** Whether release 0.2.0 has done something that the history has not read yet. */
  hasUnread: boolean;
}

export async function readProgress(db: Sql): Promise<Progress> {
  const { rows } = await sql<Progress>`
    select applied::float8, sweep, settling, spell, interrupted, database, process,
      ((select value from counters where name = 'journal') - applied)::float8 as behind,
      exists (select from unread_audit) as "hasUnread"
    from history_progress`.execute(db);
  return rows[0] as Progress;
}

export async function beginSpell(db: Sql): Promise<void> {
  await sql`update history_progress set spell = spell + 1, sweep = ''`.execute(db);
}

export async function restartSweep(db: Sql): Promise<void> {
  await sql`update history_progress set sweep = ''`.execute(db);
}

/** Before a server serves. One that restores nothing can start on a Postgres that takes no writes. */
export function firstCheckIn(db: Sql, durable: boolean): Promise<Progress> {
  return durable ? checkIn(db, true, true) : checkIn(db, false).catch(() => readProgress(db));
}

/** Every server calls this once a second. It writes only if something has changed. */
export async function checkIn(db: Sql, durable: boolean, isStarting = false): Promise<Progress> {
  const [progress, { identity }] = await Promise.all([readProgress(db), readHead(db)]);
  const { database, process } = identity;
  // While a server with the setting is running, it restores whatever is emptied, and so nobody relies on that.
  const wasOff = isStarting && (progress.interrupted || progress.hasUnread);
  if (wasOff || progress.database !== database) await beginSpell(db);
  // A failover may have lost rows.
  else if (durable && progress.process !== process) await restartSweep(db);
  else if (progress.interrupted !== durable) return progress;
  await db.updateTable('history_progress').set({ database, process, interrupted: !durable }).execute();
  return readProgress(db);
}

/** False if another server has got further, or the work has begun again. */
export async function advance(
  db: Sql,
  from: Progress,
  field: 'applied' | 'sweep' | 'settling',
  to: Partial<Pick<Progress, 'applied' | 'sweep' | 'settling'>>,
): Promise<boolean> {
  const moved = await db
    .updateTable('history_progress')
    .set(to)
    .where(field, '=', from[field])
    .where('spell', '=', from.spell)
    .returning('spell')
    .execute();
  return moved.length > 0;
}
