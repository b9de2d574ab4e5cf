import { type Clock, SECOND } from '../../runtime/clock.js';
import type { Logger } from '../../runtime/logger.js';
import { idNumber } from '../accounts/ids.js';
import type { LostChanges } from '../accounts/lost-changes.js';
import { neverExisted, profileOf, type Users } from '../accounts/users.js';
import type { Database } from '../database/database.js';
import type { Primary } from '../redis/primary.js';
import { liveSessions, type SessionRecord } from '../sessions/record.js';
import { type Change, MAX_TRACES } from '../sessions/rules/end.js';
import { withLoss } from './binding.js';
import { encodeEntry, insertEntries } from './entries.js';
import { recordsOn } from './records.js';
import { movePosition, type Position, raiseHighestId, readPosition } from './redis-state.js';

/** A session that began longer ago than this has reached its record, or never will. */
const LOGIN_TIME = 5 * SECOND;

export interface ReconcileOptions {
  database: Database;
  users: Users;
  lostChanges: LostChanges;
  clock: Clock;
  logger: Logger;
}

/**
 * Compares a primary's records with a Postgres that may have lost commits, and gives back to it what Redis remembers.
 * The journal carries the result to the records. Servers may run it at the same time.
 */
export async function reconcile(primary: Primary, doubted: Position, options: ReconcileOptions): Promise<void> {
  const { database, users, lostChanges, clock, logger } = options;
  const found = { lostUsers: 0, restoredUsers: 0 };

  const began = clock();
  for await (const records of recordsOn(primary)) {
    const now = clock();
    const pairs = await Promise.all(records.map(async (record) => [record, await users.byId(record.user.id)] as const));
    const changes = records.flatMap((record) => revocationsIn(record, doubted.doubtfulSince ?? 0, began));
    for (const [record, user] of pairs) {
      const userId = user.id;
      if (neverExisted(user)) {
        await raiseHighestId(primary, idNumber(userId));
        const sessionIds = liveSessions(record, now).map(({ id }) => id);
        if (sessionIds.length === 0) continue;
        changes.push({ kind: 'ended', userId, sessionIds, cause: 'ended' });
        found.lostUsers++;
      } else if (record.user.revision > user.revision) {
        await lostChanges.restore(record.user);
        found.restoredUsers++;
      } else if (record.user.revision < user.revision) changes.push({ kind: 'profile', userId, user: profileOf(user) });
    }
    if (changes.length > 0) await insertEntries(database.bulk, changes.map(encodeEntry), now);
  }

  const lost = found.lostUsers + found.restoredUsers > 0;
  logger[lost ? 'warn' : 'info'](found, 'compared the sessions in Redis with the users in Postgres');
  for (let moved = false; !moved; ) {
    const position = await readPosition(primary);
    // After another failover the comparison begins anew.
    if (position?.process !== doubted.process) return;
    const settled = { ...position, doubtfulSince: undefined };
    moved = await movePosition(primary, position, lost ? withLoss(settled, clock()) : settled);
  }
}

/** The revocations that a record remembers, to be journalled again in case Redis loses them too. */
function revocationsIn({ user, sessions, traces }: SessionRecord, since: number, readAfter: number): Change[] {
  const recent = traces.filter(({ endedAt }) => endedAt >= since);
  const changes = recent.map(({ id, cause }): Change => ({ kind: 'ended', userId: user.id, sessionIds: [id], cause }));
  if (recent.length < MAX_TRACES) return changes;
  // Older traces have made room for these, and all that is known of their sessions is that they are not here.
  const selection = { except: sessions.map(({ id }) => id), before: readAfter - LOGIN_TIME };
  return [...changes, { kind: 'ended', userId: user.id, sessionIds: [], cause: 'ended', selection }];
}
