import { sql } from 'kysely';
import { createBatcher } from '../../runtime/batcher.js';
import type { Clock } from '../../runtime/clock.js';
import { profileOf, type Users } from '../accounts/users.js';
import type { Database } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import { entriesAbout } from '../journal/entries.js';
import type { Keeper } from '../journal/keeper.js';
import type { EndCause } from '../sessions/record.js';
import type { Archive } from '../sessions/restorer.js';
import { endOf, type Listed } from '../sessions/rules/history.js';
import { grouped, listedOf, savedOf, selectUnexplained, usersAfter } from './rows.js';

const BATCH = 200;

/** Concurrent calls share their queries. */
export function createRevocationReader(db: Sql, users: Users) {
  const entries = createBatcher(BATCH, (wanted: Parameters<typeof entriesAbout>[1]) => entriesAbout(db, wanted));
  return async (userId: string, sessions: Listed[]) => {
    const [user, found] = await Promise.all([users.byId(userId), entries({ userId, sessions })]);
    return { user: profileOf(user), entries: found };
  };
}

export function createArchive({ db, isReachable }: Database, users: Users, keeper: Keeper, clock: Clock): Archive {
  const revocations = createRevocationReader(db, users);
  return {
    isReachable,
    revocations,
    delivered: (userId, patience) => keeper.delivered(userId, patience),
    usersAfter: (userId) => usersAfter(db, userId),

    saved: createBatcher(BATCH, async (userIds: readonly string[]) => {
      const rows = await selectUnexplained(db, userIds)
        .where(sql<boolean>`ended_at is null and state is not null and spell = (select spell from history_progress)`)
        .where('expires_at', '>', new Date(clock()))
        .$narrowType<{ state: string }>()
        .execute();
      const byUser = grouped(rows);
      return userIds.map((userId) => byUser.get(userId)?.map(savedOf) ?? []);
    }),

    async traceOf(userId, token) {
      const own = db.selectFrom('session_history').selectAll().where('user_id', '=', userId);
      const named =
        token.kind === 'uuid' ? own.where('uuid_digest', '=', token.digest) : own.where('id', '=', token.sessionId);
      const row = await named.executeTakeFirst();
      if (!row) return undefined;
      const session = listedOf(row);
      const told = (row.told as EndCause | null) ?? endOf(session, await revocations(userId, [session]))?.told;
      const { id, uuidDigest } = session;
      return { id, uuidDigest, cause: told ?? 'ended', endedAt: clock(), expiresAt: row.expires_at.getTime() };
    },
  };
}
