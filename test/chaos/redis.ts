import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cutReplication, infoField, inSync } from '../faults/support/faults.js';
import { startRedis } from '../support/redis.js';
import { eventually } from '../support/waiting.js';

const NAME = 'mymaster';
/** Sentinel's own timers, shortened so that a failover takes about a second. A busy machine must not make it sit out. */
const TIMERS = { 'info-period': 500, 'ping-period': 300, 'publish-period': 300, 'tilt-trigger': 600_000 };

const dumpOf = (node) => join(node.folder, 'dump.rdb');

/** A primary, its replica and three Sentinels, which fail over only when asked: each loss has to be a known one. */
export async function startRedisGroup(own) {
  const config = ['repl-diskless-sync-delay 0'];
  const [primary, replica] = await Promise.all([0, 1].map(() => own(() => startRedis({ config }))));
  await replica.command('REPLICAOF', '127.0.0.1', primary.port);
  const watching = [
    `sentinel monitor ${NAME} 127.0.0.1 ${primary.port} 2`,
    `sentinel down-after-milliseconds ${NAME} 120000`,
    `sentinel failover-timeout ${NAME} 10000`,
  ];
  const sentinels = await Promise.all(
    [0, 1, 2].map(() => own(() => startRedis({ config: watching, flags: ['--sentinel'] }))),
  );
  for (const sentinel of sentinels) await sentinel.command('SENTINEL', 'DEBUG', ...Object.entries(TIMERS).flat());

  async function agreeOn({ port }) {
    for (const sentinel of sentinels) {
      const agrees = async () => (await infoField(sentinel, 'master0')).endsWith(`:${port},slaves=1,sentinels=3`);
      await eventually(agrees, 'the Sentinels to agree');
    }
  }
  await agreeOn(primary);

  const group = {
    primary,
    replica,
    sentinels,
    inSync: () => inSync(group.primary, group.replica),
    cutReplication: () => cutReplication(group.primary, group.replica),
    /** Keeps Sentinel from demoting the primary once it has been replaced, as a partition between them would. */
    shieldPrimary: () => group.primary.command('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof'),
    async failOver() {
      await eventually(() => sentinels[0].command('SENTINEL', 'FAILOVER', NAME), 'Sentinel to begin a failover');
      await agreeOn(group.replica);
      [group.primary, group.replica] = [group.replica, group.primary];
    },
    /** Makes the replaced primary a replica of the new one. */
    async rejoin() {
      await group.replica.command('ACL', 'SETUSER', 'default', '+@all');
      await group.replica.command('REPLICAOF', '127.0.0.1', group.primary.port);
    },
    async save() {
      await eventually(() => group.primary.command('SAVE'), 'a snapshot');
      return readFileSync(dumpOf(group.primary));
    },
    /** Starts a node that was killed, from a snapshot or empty. */
    start(node, snapshot = undefined) {
      if (snapshot) writeFileSync(dumpOf(node), snapshot);
      else rmSync(dumpOf(node), { force: true });
      return node.start();
    },
  };
  return group;
}
