import slotOf from 'cluster-key-slot';
import { freePort } from '../../support/host.js';
import { eventually } from '../../support/waiting.js';
import { inSync, ownRedis } from './faults.js';

const RANGES = [
  [0, 5460],
  [5461, 10922],
  [10923, 16383],
];

/** Three shards, each a primary and a replica. No failover happens until `expectFailures` is called. */
export async function startCluster(resources) {
  async function startNode() {
    const bus = await freePort();
    const config = [
      'cluster-enabled yes',
      `cluster-port ${bus}`,
      'cluster-node-timeout 1000',
      'cluster-replica-no-failover yes',
      'cluster-replica-validity-factor 0',
      'cluster-allow-replica-migration no',
      'cluster-require-full-coverage no',
      'repl-diskless-sync-delay 0',
    ];
    const node = await ownRedis(resources, { config });
    return Object.assign(node, { bus, id: await node.command('CLUSTER', 'MYID') });
  }

  const shards = [];
  for (const [place, range] of RANGES.entries()) {
    const shard = { primary: await startNode(), replica: await startNode(), range };
    await shard.primary.command('CLUSTER', 'ADDSLOTSRANGE', ...range);
    await shard.primary.command('CLUSTER', 'SET-CONFIG-EPOCH', place + 1);
    shards.push(shard);
  }
  const nodes = shards.flatMap(({ primary, replica }) => [primary, replica]);
  for (const [place, node] of nodes.entries()) {
    for (const { port, bus } of nodes.slice(0, place)) await node.command('CLUSTER', 'MEET', '127.0.0.1', port, bus);
  }
  for (const { primary, replica } of shards) {
    await eventually(() => replica.command('CLUSTER', 'REPLICATE', primary.id), 'the nodes to meet');
  }
  for (const { primary, replica } of shards) await inSync(primary, replica);
  for (const node of nodes) {
    const knowsAll = async () =>
      (await node.command('CLUSTER', 'INFO')).includes('cluster_state:ok') &&
      (await node.command('CLUSTER', 'NODES')).split('slave').length === shards.length + 1;
    await eventually(knowsAll, 'the cluster to form');
  }

  const configure = (...words) => Promise.all(nodes.map((node) => node.command('CONFIG', 'SET', ...words)));
  // A short timeout made them gossip quickly. From here on it would only mistake a busy machine for a failure.
  await configure('cluster-node-timeout', 60_000);
  return {
    shards,
    env: { REDIS_CLUSTER_NODES: `127.0.0.1:${nodes[0].port},127.0.0.1:${nodes[3].port}` },
    /** The shard that held this user's slot at the start. */
    shardOf: (userId) => shards.find(({ range }) => slotOf(`user:${userId}:sessions`) <= range[1]),
    /** A new primary that has no slot yet. */
    async addNode() {
      const added = await startNode();
      await added.command('CONFIG', 'SET', 'cluster-node-timeout', 60_000);
      for (const { port, bus } of nodes) await added.command('CLUSTER', 'MEET', '127.0.0.1', port, bus);
      const knows = async (node, { id }) => (await node.command('CLUSTER', 'NODES')).includes(id);
      for (const node of nodes) await eventually(async () => (await knows(node, added)) && knows(added, node));
      await eventually(async () => (await added.command('CLUSTER', 'INFO')).includes('cluster_state:ok'));
      return added;
    },
    async expectFailures({ replica }) {
      await configure('cluster-node-timeout', 3000);
      await replica.command('CONFIG', 'SET', 'cluster-replica-no-failover', 'no');
    },
  };
}

/** Moves a slot as `redis-cli --cluster reshard` does, and runs `meanwhile` both before its keys move and after. */
export async function migrateSlot(slot, from, to, meanwhile) {
  await to.command('CLUSTER', 'SETSLOT', slot, 'IMPORTING', from.id);
  await from.command('CLUSTER', 'SETSLOT', slot, 'MIGRATING', to.id);
  await meanwhile();
  const keys = await from.command('CLUSTER', 'GETKEYSINSLOT', slot, 1000);
  if (keys.length > 0) await from.command('MIGRATE', '127.0.0.1', to.port, '', 0, 30_000, 'KEYS', ...keys);
  await meanwhile();
  for (const node of [to, from]) await node.command('CLUSTER', 'SETSLOT', slot, 'NODE', to.id);
}
