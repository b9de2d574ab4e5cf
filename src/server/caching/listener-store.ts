import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { unavailable } from '../../protocol/errors.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Database } from '../database/database.js';
import type { ListenerKind, ListenerStore } from './listeners.js';

/** A revocation that has waited this long for the list goes on as if there were listeners. */
const PATIENCE = 300;

export function createListenerStore({ db, isReachable }: Database): ListenerStore {
  return {
    async renew(kind, lifetime) {
      const expiresAt = sql<Date>`clock_timestamp() + ${lifetime}::int * interval '1 millisecond'`;
      const { spell } = await db
        .insertInto('listeners')
        .values({ kind, spell: randomUUID(), expires_at: expiresAt })
        .onConflict((conflict) => conflict.column('kind').doUpdateSet({ expires_at: expiresAt }))
        .returning('spell')
        .executeTakeFirstOrThrow();
      return spell;
    },

    // A record counts until it is deleted. If it only expired, a late renewal could continue the same spell.
    async list() {
      if (!isReachable()) throw unavailable('Postgres');
      const listing = sql<{ kind: ListenerKind }>`
        with gone as (delete from listeners where expires_at < now() returning kind)
        select kind from listeners except select kind from gone`.execute(db);
      return (await withDeadline(listing, PATIENCE, 'Postgres')).rows.map(({ kind }) => kind);
    },
  };
}
