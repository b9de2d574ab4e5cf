import type { Clock } from '../../runtime/clock.js';
import type { Logger } from '../../runtime/logger.js';
import type { Primary, Topology } from '../redis/primary.js';
import type { LegacyKeys } from '../sessions/legacy-keys.js';
import { createRedisStore, recordKey } from '../sessions/redis-store.js';
import { applyChange, type Change, EVERYONE } from '../sessions/rules/end.js';
import { isUnreadable, update } from '../sessions/store.js';
import { userIdsOn } from './records.js';

export interface ReplayOptions {
  topology: Topology;
  legacy: LegacyKeys | undefined;
  clock: Clock;
  logger: Logger;
}

/** Applies changes to the records that one primary holds. */
export async function replay(primary: Primary, changes: Change[], options: ReplayOptions): Promise<void> {
  const { topology, legacy, clock, logger } = options;
  const store = createRedisStore(primary, legacy);

  async function applyTo(userId: string, own: Change[]): Promise<void> {
    if (topology.primaryFor(recordKey(userId)) !== primary) return;
    try {
      await update(store, clock, userId, (record, now) => ({
        record: record && own.reduce((changed, change) => applyChange(changed, change, now), record),
      }));
    } catch (error) {
      if (!isUnreadable(error)) throw error;
      logger.error({ error, userId }, 'the journal skipped a session record that cannot be read');
    }
  }

  const byUser = new Map<string, Change[]>();
  for (const change of changes) byUser.set(change.userId, [...(byUser.get(change.userId) ?? []), change]);
  const forEveryone = byUser.get(EVERYONE);
  byUser.delete(EVERYONE);

  await Promise.all([...byUser].map(([userId, own]) => applyTo(userId, own)));
  if (!forEveryone) return;
  for await (const ids of userIdsOn(primary)) await Promise.all(ids.map((id) => applyTo(id, forEveryone)));
}
