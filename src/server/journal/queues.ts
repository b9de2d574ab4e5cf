import { randomUUID } from 'node:crypto';
import { unavailable } from '../../protocol/errors.js';
import { createBatcher } from '../../runtime/batcher.js';
import type { Primary, Topology } from '../redis/primary.js';
import { recordKey } from '../sessions/redis-store.js';
import type { Identity } from './head.js';
import type { Queues } from './keeper.js';
import { enqueue, inspectQueue, readOldPosition, readPosition } from './redis-state.js';

/** A shard goes by its tag. `owner` is the Postgres that this server last reached. */
export function createQueues(topology: Topology, owner: () => Identity | undefined): Queues {
  const inspectors = new WeakMap<Primary, (nothing: 0) => ReturnType<Queues['inspect']>>();

  function connected(primary: Primary | undefined): Primary {
    if (!primary) throw unavailable('Redis', topology.lastError());
    return primary;
  }

  /**
   * Without Postgres no new primary is trusted, and that is just when a queue is needed. So one will do that names no
   * other Postgres, which would get this server's entries.
   */
  async function primaryOf(shard: string): Promise<Primary> {
    const primary = connected(topology.primaries().find(({ tag }) => tag === shard));
    if (primary.trusted) return primary;
    const [position, own] = [await readPosition(primary), owner()];
    const isOurs = position?.installation === own?.installation && position?.database === own?.database;
    if (own && (isOurs || (!position && (await isEmpty(primary))))) return primary;
    throw unavailable('Redis', new Error('it may belong to another installation'));
  }

  /** A new connection may have reached a replica or a snapshot, which has the same `life` but an older queue. */
  function createInspector(primary: Primary) {
    const connection = randomUUID();
    return createBatcher(Number.MAX_SAFE_INTEGER, async (calls: readonly 0[]) => {
      const { life, length } = await inspectQueue(primary);
      return calls.map(() => ({ life: `${connection} ${life}`, length }));
    });
  }

  return {
    shards: () => topology.primaries().map(({ tag }) => tag),
    shardOf: (userId) => connected(topology.primaryFor(recordKey(userId))).tag,
    async inspect(shard) {
      const primary = await primaryOf(shard);
      const inspector = inspectors.get(primary) ?? createInspector(primary);
      inspectors.set(primary, inspector);
      return inspector(0);
    },
    add: async (shard, entry) => enqueue(await primaryOf(shard), entry),
  };
}

/** Release 0.1.0 names no Postgres, but notes how far it has followed one. */
const isEmpty = async (primary: Primary) => (await readOldPosition(primary)) === undefined;
