import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import type { Encryption } from './encryption.js';

interface StoredSecret {
  user_id: string;
  secret: string;
  confirmed: boolean;
}

export function secretsAfter(db: Sql, userId: string, limit: number): Promise<StoredSecret[]> {
  return db
    .selectFrom('second_factors')
    .select(['user_id', 'secret', 'confirmed'])
    .where('user_id', '>', userId)
    .orderBy('user_id')
    .limit(limit)
    .execute();
}

/** Moves secrets from the previous key to the current one. A secret that has changed since it was read is left alone. */
export async function reencrypt(db: Sql, encryption: Encryption, stored: StoredSecret[]) {
  const read = stored.map((row) => ({ ...row, decrypted: encryption.decrypt(row.secret) }));
  const moves = read.flatMap(({ user_id, secret, decrypted }) =>
    decrypted?.underPreviousKey ? { user_id, was: secret, secret: encryption.encrypt(decrypted.secret) } : [],
  );
  const { rows } = await sql`
    update second_factors set secret = move.secret
    from json_to_recordset(${JSON.stringify(moves)}::text::json) as move (user_id text, was text, secret text)
    where second_factors.user_id = move.user_id and second_factors.secret = move.was
    returning 1`.execute(db);
  return {
    reencryptedCount: rows.length,
    unchangedCount: read.filter(({ decrypted }) => decrypted && !decrypted.underPreviousKey).length,
    // A secret that was never confirmed locks nobody out.
    unreadableUserIds: read.filter(({ decrypted, confirmed }) => !decrypted && confirmed).map(({ user_id }) => user_id),
  };
}
