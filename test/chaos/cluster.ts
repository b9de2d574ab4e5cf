import { Resources } from '../../src/runtime/lifecycle.js';
import { startCluster } from '../faults/support/cluster.js';
import { infoField } from '../faults/support/faults.js';
import { eventually } from '../support/waiting.js';
import { Shard } from './shard.js';

const becomes = (node, role) => eventually(async () => (await infoField(node, 'role')) === role, `a new ${role}`);

async function startNodes() {
  const resources = new Resources();
  const stop = () => resources.release();
  try {
    return { ...(await startCluster(resources)), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Three shards, which fail over only when asked: each loss has to be a known one. */
export async function startRedisCluster(own) {
  const cluster = await own(startNodes);
  // A node that restarts must keep its long timeout.
  for (const node of cluster.shards.flatMap(({ primary, replica }) => [primary, replica]))
    await node.command('CONFIG', 'REWRITE');

  const shards = cluster.shards.map((nodes) => {
    const shard = Object.assign(new Shard(nodes.primary, nodes.replica, (id) => cluster.shardOf(id) === nodes), {
      async failOver() {
        await shard.replica.command('CLUSTER', 'FAILOVER', 'TAKEOVER');
        await becomes(shard.replica, 'master');
        shard.swap();
      },
      /** The replaced primary hears from the other nodes that it is now a replica. */
      rejoin: () => becomes(shard.replica, 'slave'),
      /** After both nodes were killed. They keep their places in the Cluster, and none of their data. */
      replace: () => Promise.all([shard.start(shard.primary), shard.start(shard.replica)]),
    });
    return shard;
  });
  return { shards, sentinels: [], env: cluster.env };
}
