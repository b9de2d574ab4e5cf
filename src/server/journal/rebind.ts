import type { Sql } from '../database/schema.js';
import type { Primary } from '../redis/primary.js';
import { ForeignRedis, firstPosition, waitForOthers } from './binding.js';
import { readHead } from './head.js';
import { keysOn } from './records.js';
import { isInUse, movePosition, readPosition } from './redis-state.js';

export type Rebound = 'unchanged' | 'kept' | 'discarded';

/**
 * Declares that these primaries belong to this Postgres. The servers then treat it as one that has failed over.
 * Another installation's sessions cannot be kept, since its ids mean other people: `discard` names the keys to delete.
 */
export async function rebind(primaries: Primary[], db: Sql, discard: string[] | undefined): Promise<Rebound> {
  const head = await readHead(db);
  const { installation, database } = head.identity;

  // All are examined before any is changed.
  const foreign = [];
  for (const primary of primaries) {
    const read = async () => (await readPosition(primary)) ?? firstPosition(primary, db, head, Date.now());
    let position = await read();
    if (position.installation === installation && position.database === database) continue;
    for (const waiting = waitForOthers(); await isInUse(primary); position = await read()) await waiting();
    if (position.installation !== installation && !discard) throw new ForeignRedis('unrelated');
    foreign.push({ primary, position });
  }

  for (const { primary, position } of foreign) {
    if (position.installation !== installation) await deleteKeys(primary, discard ?? []);
    else if (!(await movePosition(primary, position, { ...position, database, process: '' }))) {
      throw new ForeignRedis('rival');
    }
  }
  if (foreign.length === 0) return 'unchanged';
  return foreign.every(({ position }) => position.installation === installation) ? 'kept' : 'discarded';
}

/** The position goes last, so that no server takes the primary for its own while it still holds a session. */
async function deleteKeys(primary: Primary, patterns: string[]): Promise<void> {
  const positions: string[] = [];
  const remove = (keys: string[]) => Promise.all(keys.map((key) => primary.run(key, (client) => client.del(key))));
  for (const pattern of [...patterns, 'hufu:*']) {
    for await (const keys of keysOn(primary, pattern)) {
      positions.push(...keys.filter((key) => key.endsWith(':position')));
      await remove(keys.filter((key) => !key.endsWith(':position')));
    }
  }
  await remove(positions);
}
