import type { Sql } from '../database/schema.js';
import type { Primary } from '../redis/primary.js';
import { waitForOthers } from './binding.js';
import { firstPosition, isServedFromHere } from './first-position.js';
import { ForeignRedis } from './foreign-redis.js';
import { type Head, readHead } from './head.js';
import { keysOn } from './records.js';
import { isInUse, movePosition, type Position, readPosition } from './redis-state.js';

export type Rebound = 'unchanged' | 'kept' | 'discarded';

interface Plan {
  primary: Primary;
  outcome: Rebound;
  from: Position | undefined;
  to: Position;
}

/**
 * Declares that these primaries belong to this Postgres. The servers then treat it as one that has failed over.
 * Another installation's sessions cannot be kept, since its ids mean other people: `discard` names the keys to delete.
 */
export async function rebind(primaries: Primary[], db: Sql, discard: string[] | undefined): Promise<Rebound> {
  const head = await readHead(db);
  // All are examined before any is changed.
  const plans = await Promise.all(primaries.map((primary) => plan(primary, db, head)));
  const any = (wanted: Rebound) => plans.some(({ outcome }) => outcome === wanted);
  if (any('discarded') && !discard) throw new ForeignRedis('unrelated');

  for (const { primary, outcome, from, to } of plans) {
    if (outcome === 'discarded') await deleteKeys(primary, [...(discard ?? []), 'hufu:*']);
    const moved = from === to || (await movePosition(primary, from, to));
    if (!moved && outcome !== 'unchanged') throw new ForeignRedis('rival');
  }
  return (['discarded', 'kept'] as const).find(any) ?? 'unchanged';
}

async function plan(primary: Primary, db: Sql, head: Head): Promise<Plan> {
  const { installation, database } = head.identity;
  const stored = await readPosition(primary);
  const position = stored ?? (await firstPosition(primary, db, head, Date.now()));
  if (position.installation === installation && position.database === database) {
    return { primary, outcome: 'unchanged', from: stored, to: position };
  }

  for (const waiting = waitForOthers(); await isInUse(primary); ) await waiting();
  await isServedFromHere(primary, db, head);
  const from = await readPosition(primary);
  return position.installation === installation
    ? { primary, outcome: 'kept', from, to: { ...(from ?? position), database, process: '' } }
    : { primary, outcome: 'discarded', from, to: { ...head.identity, applied: head.last, appliedAt: Date.now() } };
}

/** The position stays, so that no server takes the primary for its own while it still holds a session. */
async function deleteKeys(primary: Primary, patterns: string[]): Promise<void> {
  for (const pattern of patterns) {
    for await (const keys of keysOn(primary, pattern)) {
      const doomed = keys.filter((key) => !key.endsWith(':position'));
      await Promise.all(doomed.map((key) => primary.run(key, (client) => client.del(key))));
    }
  }
}
