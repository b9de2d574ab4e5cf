import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import { recordExpiry } from './record.js';
import { decodeFields, decodePart, encodeRecord } from './record-format.js';
import type { SessionStore } from './store.js';

const SCAN_PAGE = 200;

/** Keeps each record in a row of Postgres or PGlite. */
export function createSqlStore(db: Sql): SessionStore {
  return {
    async read(userId) {
      const row = await db
        .selectFrom('session_records')
        .select('fields')
        .where('user_id', '=', userId)
        .executeTakeFirst();
      return row && decodeFields(userId, row.fields);
    },

    async readOne(userId, sessionId) {
      const row = await db
        .selectFrom('session_records')
        .select([
          sql<string>`fields->>'user'`.as('user'),
          sql<string | null>`fields->>${sessionId}::text`.as('session'),
        ])
        .where('user_id', '=', userId)
        .executeTakeFirst();
      return row && decodePart(userId, row.user, sessionId, row.session);
    },

    async swap(previous, { version, record }, now) {
      const userId = record.user.id;
      const expiry = recordExpiry(record);
      const row = { fields: JSON.stringify(encodeRecord(record, version)), expires_at: new Date(expiry) };
      const unchanged = sql<boolean>`session_records.fields->>'version' in (${previous?.version ?? version}, ${version})`;
      if (expiry <= now) {
        await db.deleteFrom('session_records').where('user_id', '=', userId).where(unchanged).execute();
        return (await this.read(userId)) === undefined;
      }
      const write = previous
        ? db.updateTable('session_records').set(row).where('user_id', '=', userId).where(unchanged).returning('user_id')
        : db
            .insertInto('session_records')
            .values({ user_id: userId, ...row })
            .onConflict((conflict) => conflict.column('user_id').doUpdateSet(row).where(unchanged))
            .returning('user_id');
      return (await write.execute()).length > 0;
    },

    async scan(cursor) {
      const rows = await db
        .selectFrom('session_records')
        .select(['user_id', 'fields'])
        .where('user_id', '>', cursor)
        .orderBy('user_id')
        .limit(SCAN_PAGE)
        .execute();
      return {
        records: rows.flatMap((row) => decodeFields(row.user_id, row.fields)?.record ?? []),
        cursor: rows[SCAN_PAGE - 1]?.user_id ?? '',
      };
    },
  };
}
