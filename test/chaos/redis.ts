import { infoField } from '../faults/support/faults.js';
import { startRedis } from '../support/redis.js';
import { eventually } from '../support/waiting.js';
import { Shard } from './shard.js';

const NAME = 'mymaster';
/** Sentinel's own timers, shortened so that a failover takes about a second. A busy machine must not make it sit out. */
const TIMERS = { 'info-period': 500, 'ping-period': 300, 'publish-period': 300, 'tilt-trigger': 600_000 };

const PATIENCE = { 'down-after-milliseconds': 120_000, 'failover-timeout': 10_000 };

/** A primary, its replica and three Sentinels, which fail over only when asked: each loss has to be a known one. */
export async function startRedisGroup(own) {
  const config = ['repl-diskless-sync-delay 0'];
  const [primary, replica] = await Promise.all([0, 1].map(() => own(() => startRedis({ config }))));
  await replica.command('REPLICAOF', '127.0.0.1', primary.port);
  const sentinels = await Promise.all([0, 1, 2].map(() => own(() => startRedis({ flags: ['--sentinel'] }))));
  async function tellSentinels(...words) {
    for (const sentinel of sentinels) await sentinel.command('SENTINEL', ...words);
  }
  await tellSentinels('DEBUG', ...Object.entries(TIMERS).flat());

  async function agreeOn({ port }) {
    for (const sentinel of sentinels) {
      const agrees = async () => (await infoField(sentinel, 'master0')).endsWith(`:${port},slaves=1,sentinels=3`);
      await eventually(agrees, 'the Sentinels to agree');
    }
  }

  async function monitor(node) {
    await tellSentinels('MONITOR', NAME, '127.0.0.1', node.port, 2);
    await tellSentinels('SET', NAME, ...Object.entries(PATIENCE).flat());
    await agreeOn(node);
  }
  await monitor(primary);

  const shard = Object.assign(new Shard(primary, replica, () => true), {
    /** Keeps Sentinel from demoting the primary once it has been replaced, as a partition between them would. */
    shieldPrimary: () => shard.primary.command('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof'),
    async failOver() {
      await eventually(() => sentinels[0].command('SENTINEL', 'FAILOVER', NAME), 'Sentinel to begin a failover');
      await agreeOn(shard.replica);
      shard.swap();
    },
    /** Makes the replaced primary a replica of the new one. Sentinel may do so too, and then closes its connections. */
    async rejoin() {
      await eventually(() => shard.replica.command('ACL', 'SETUSER', 'default', '+@all'), 'the shield to be lifted');
      await eventually(() => shard.replica.command('REPLICAOF', '127.0.0.1', shard.primary.port), 'a new replica');
    },
    /** After both nodes were killed. The empty primary has another address, and has never heard of the old one. */
    async replace() {
      await tellSentinels('REMOVE', NAME);
      shard.swap();
      await shard.start(shard.primary);
      // Sentinel may have written the node's former role into its configuration file, which a restart reads.
      await shard.primary.command('REPLICAOF', 'NO', 'ONE');
      await shard.primary.command('CONFIG', 'REWRITE');
      await shard.start(shard.replica);
      await shard.rejoin();
      await monitor(shard.primary);
    },
  });
  const env = { REDIS_SENTINELS: sentinels.map(({ port }) => `127.0.0.1:${port}`).join() };
  return { shards: [shard], sentinels, env };
}
