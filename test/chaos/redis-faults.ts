import { eventually } from '../support/waiting.js';
import { NOT_YET } from './losses.js';

/** Servers are to notice a replaced primary within about a second. The rest is for a busy machine. */
const NOTICE = 2000;

/** The faults of one server that leave it connected to both stores. */
export const HARMLESS = ['pause', 'kill', 'skew'];

const now = () => performance.now();

/** Runs `cause`, by whose end the shard has lost the writes made since `from`. */
async function lose({ losses, shard }, from, cause) {
  const loss = { from, to: NOT_YET, holds: shard.holds };
  losses.redis.push(loss);
  await cause();
  loss.to = now();
  return loss;
}

const flush = (world) => lose(world, 0, () => world.shard.primary.command('FLUSHALL'));

/** Kills the primary, and starts it again from a snapshot or empty. Its replica then copies that. */
async function restart(world, ms, snapshot = undefined) {
  const { shard, wait } = world;
  await lose(world, snapshot?.at ?? 0, shard.primary.kill);
  await wait(ms);
  await shard.start(shard.primary, snapshot);
}

/** A fault whose `run` finds its `shard` in the world. Under Sentinel there is only one. */
const ofShard = ({ ms: [shortest, longest], ofServer = false, run, ...fault }) => ({
  beside: [...HARMLESS, 'cut-redis'],
  ...fault,
  plan: (random, server, shard) => ({ shard, ms: random.between(shortest, longest), ...(ofServer && { server }) }),
  run: (world, plan) => run({ ...world, shard: world.redis.shards[plan.shard ?? 0] }, plan),
});

/** The only other copy of a queued logout is in its server's memory, so no server is killed, paused or cut off. */
const WITH_QUEUE = { suits: ({ durable = false }) => durable, beside: ['skew'] };

/** Redis loses everything while it holds logouts that wait for Postgres. */
const withoutPostgres = (empty) =>
  ofShard({
    ...WITH_QUEUE,
    ms: [100, 1500],
    async run(world, { ms }) {
      const { postgres, servers, wait } = world;
      await postgres.primary.kill();
      await wait(1500);
      const keeps = async (server) => (await server.metrics()).sum('hufu_journal_kept') > 0;
      await eventually(async () => (await Promise.all(servers.map(keeps))).includes(true), 'a logout to be queued');
      await empty(world);
      await wait(ms);
      await postgres.primary.start();
    },
  });

/** Each makes Redis, or one shard of a Cluster, lose writes. */
export const REDIS_FAULTS = {
  /** The replica misses the last writes of a primary that then dies. */
  'redis-failover': ofShard({
    ms: [1000, 3000],
    async run(world, { ms }) {
      const { shard, wait } = world;
      const from = now();
      await shard.cutReplication();
      await wait(ms);
      await lose(world, from, shard.primary.kill);
      await shard.failOver();
      await wait(0);
      await shard.start(shard.replica);
      await shard.rejoin();
    },
  }),

  /** The same, but the old primary lives on, and one server cannot hear from Sentinel that it was replaced. */
  'redis-split': ofShard({
    suits: ({ cluster }) => !cluster,
    beside: [],
    ofServer: true,
    ms: [500, 2000],
    async run(world, { server, ms }) {
      const { shard, servers, wait } = world;
      const { sentinels } = servers[server].links;
      const from = now();
      await shard.cutReplication();
      await shard.shieldPrimary();
      for (const relay of sentinels) relay.partition();
      await wait(ms);
      const loss = await lose(world, from, shard.failOver);
      loss.to += NOTICE;
      await wait(NOTICE + 2000);
      for (const relay of sentinels) relay.heal();
      await shard.rejoin();
    },
  }),

  /** A snapshot is taken first, so that a later fault can bring back sessions that were revoked while they were gone. */
  'redis-empty': ofShard({
    ms: [100, 1500],
    async run(world, { ms }) {
      await world.shard.takeSnapshot();
      await restart(world, ms);
    },
  }),

  'redis-snapshot': ofShard({
    ms: [100, 1500],
    async run(world, { ms }) {
      const { shard, wait } = world;
      if (!shard.snapshot) {
        await shard.takeSnapshot();
        await wait(2000);
      }
      await restart(world, ms, shard.snapshot);
    },
  }),

  /** No connection breaks, so only the missing keys show it. It waits first, so that a fault beside it may have begun. */
  'redis-flush': ofShard({
    ms: [100, 2500],
    async run(world, { ms }) {
      await world.wait(ms);
      await flush(world);
    },
  }),

  /** The primary and its replica both die, and empty ones take their place. */
  'redis-replaced': ofShard({
    ms: [100, 1500],
    async run(world, { ms }) {
      const { shard, wait } = world;
      await lose(world, 0, () => Promise.all([shard.primary.kill(), shard.replica.kill()]));
      await wait(ms);
      await shard.replace();
    },
  }),

  'flush-without-postgres': withoutPostgres(flush),
  'empty-without-postgres': withoutPostgres((world) => restart(world, 300)),

  /** One server queues its logouts, and the others, which reach Postgres, restore sessions at once. */
  'flush-with-cut-postgres': ofShard({
    ...WITH_QUEUE,
    ofServer: true,
    ms: [2500, 4000],
    async run(world, { server, ms }) {
      const [relay] = world.servers[server].links.postgres;
      relay.partition();
      await world.wait(ms);
      await flush(world);
      await world.wait(2500);
      relay.heal();
    },
  }),
};
