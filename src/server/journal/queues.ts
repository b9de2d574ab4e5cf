import { randomUUID } from 'node:crypto';
import { unavailable } from '../../protocol/errors.js';
import { createBatcher } from '../../runtime/batcher.js';
import type { Primary, Topology } from '../redis/primary.js';
import { recordKey } from '../sessions/redis-store.js';
import type { Queues } from './keeper.js';
import { enqueue, inspectQueue } from './redis-state.js';

/** A shard goes by its tag. Only a trusted primary is used, since another may belong to another installation. */
export function createQueues(topology: Topology): Queues {
  const inspectors = new WeakMap<Primary, (nothing: 0) => ReturnType<Queues['inspect']>>();
  const trusted = () => topology.primaries().filter((primary) => primary.trusted);

  function usable(primary: Primary | undefined): Primary {
    if (!primary?.trusted) throw unavailable('Redis', topology.lastError());
    return primary;
  }
  const primaryOf = (shard: string) => usable(topology.primaries().find(({ tag }) => tag === shard));

  /** A new connection may have reached a replica or a snapshot, which has the same `life` but an older queue. */
  function createInspector(primary: Primary) {
    const connection = randomUUID();
    return createBatcher(Number.MAX_SAFE_INTEGER, async (calls: readonly 0[]) => {
      const { life, length } = await inspectQueue(primary);
      return calls.map(() => ({ life: `${connection} ${life}`, length }));
    });
  }

  return {
    shards: () => trusted().map(({ tag }) => tag),
    shardOf: (userId) => usable(topology.primaryFor(recordKey(userId))).tag,
    async inspect(shard) {
      const primary = primaryOf(shard);
      const inspector = inspectors.get(primary) ?? createInspector(primary);
      inspectors.set(primary, inspector);
      return inspector(0);
    },
    add: async (shard, entry) => enqueue(primaryOf(shard), entry),
  };
}
