import { sql } from 'kysely';
import type { ImportProblem } from '../../protocol/gen/hufu/auth/v1/admin.js';
import type { Encryption } from '../credentials/encryption.js';
import type { ExportedFactor } from '../credentials/exported-factor.js';
import type { Sql } from '../database/schema.js';
import { refused } from '../passwords/hashes/scheme.js';
import type { Plan } from './plan.js';
import type { ParsedRecord } from './record.js';

const OR_DROP = 'or add --without-second-factors';

/** The factor as it is to be stored: under this server's current key. */
export function adoptFactor(factor: ExportedFactor, encryption: Encryption): ExportedFactor {
  if (!encryption.hasKey) {
    throw refused(
      `holds a second factor, and the server has no HUFU_ENCRYPTION_KEY; set it to the exporting server's, ${OR_DROP}`,
    );
  }
  const decrypted = encryption.decrypt(factor.secret);
  if (!decrypted) {
    throw refused(
      "holds a second factor that the server's keys do not decrypt; " +
        `set HUFU_ENCRYPTION_KEY_PREVIOUS to the exporting server's HUFU_ENCRYPTION_KEY, ${OR_DROP}`,
    );
  }
  return { ...factor, secret: encryption.encrypt(decrypted.secret) };
}

/**
 * An import never changes an existing user's factor, so a record's factor is lost unless it is the same. The loss
 * is reported as a problem rather than as a count, because every caller reads the problems.
 */
export async function findLostFactors(db: Sql, { existing }: Plan, encryption: Encryption): Promise<ImportProblem[]> {
  const carriers = existing.flatMap(({ entry: { index, factor }, userId }) =>
    factor ? { index, factor, userId } : [],
  );
  if (carriers.length === 0) return [];
  const rows = await db
    .selectFrom('second_factors')
    .select(['user_id', 'secret'])
    .where(sql<boolean>`confirmed and user_id = any(${carriers.map(({ userId }) => userId)}::text[])`)
    .execute();
  const held = new Map(rows.map(({ user_id, secret }) => [user_id, encryption.decrypt(secret)?.secret]));

  return carriers.flatMap(({ index, factor, userId }) => {
    const secret = held.get(userId);
    if (secret && encryption.decrypt(factor.secret)?.secret.equals(secret)) return [];
    const has = held.has(userId) ? 'has another, which an import never replaces' : 'has none, and an import adds none';
    const message = `holds a second factor, but existing user ${userId} ${has}; remove the row, ${OR_DROP}`;
    return { index, field: 'password_hash', message };
  });
}

export async function insertFactors(transaction: Sql, users: ParsedRecord[]): Promise<void> {
  const rows = users.flatMap(({ id, factor }) => {
    if (!factor) return [];
    const { secret, lastStep, recoveryDigests } = factor;
    return { user_id: id, secret, confirmed: true, last_step: lastStep, recovery_digests: recoveryDigests };
  });
  if (rows.length > 0) await transaction.insertInto('second_factors').values(rows).execute();
}
