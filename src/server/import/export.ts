import { sql } from 'kysely';
import type { UserRecord } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { detailsOf } from '../accounts/identifiers.js';
import { selectUsersAfter, toUser, type User } from '../accounts/users.js';
import { type ExportedFactor, joinFactor } from '../credentials/exported-factor.js';
import type { Sql } from '../database/schema.js';

/** Read in the same statement as its user, so that no user is exported without their factor. */
const FACTOR = sql<ExportedFactor | null>`(
  select json_build_object('secret', secret, 'lastStep', last_step, 'recoveryDigests', recovery_digests)
  from second_factors where user_id = users.id and confirmed
)`.as('factor');

/** The users after an id, in the form that an import takes. */
export async function recordsAfter(db: Sql, id: string, limit: number): Promise<UserRecord[]> {
  const rows = await selectUsersAfter(db, id).select(FACTOR).limit(limit).execute();
  return rows.map((row) => toRecord(toUser(row), row.factor));
}

function toRecord(user: User, factor: ExportedFactor | null): UserRecord {
  return {
    id: user.id,
    ...detailsOf(user),
    createdAt: user.createdAt,
    passwordHash: joinFactor(factor, user.passwordHash ?? ''),
    disabled: user.state === 'disabled',
    roles: user.roles.toSorted(),
  };
}
