import { DAY, formatDuration, HOUR, MINUTE, SECOND } from '../../src/runtime/clock.js';
import { CALL_TIMEOUT } from './calls.js';
import { GRACE } from './server.js';

/** Servers are to notice a replaced primary within about a second. The rest is for a busy machine. */
const NOTICE = 2000;
/** They wait 2 s for the old Postgres to fall silent, and then compare the stores. */
const RECONCILED = 5000;
const SKEWS = [5 * SECOND, 45 * SECOND, 20 * MINUTE, 3 * HOUR, 2 * DAY, 100 * DAY];
const NOT_YET = Number.POSITIVE_INFINITY;

const now = () => performance.now();

/** A fault that cuts one server off from these stores, which the others still reach. */
const partition = (...stores) => ({
  plan: (random, server) => ({ server, ms: random.between(3000, 5000) }),
  async run({ servers, wait }, { server, ms }) {
    const relays = stores.flatMap((store) => servers[server].links[store]);
    for (const relay of relays) relay.partition();
    await wait(ms);
    for (const relay of relays) relay.heal();
  },
});

/** Kills the primary, and starts it again with what it held at `from`. Its replica then copies that. */
async function restartRedis({ redis, losses, wait }, ms, from, snapshot = undefined) {
  const loss = { from, to: NOT_YET };
  losses.redis.push(loss);
  await redis.primary.kill();
  loss.to = now();
  await wait(ms);
  await redis.start(redis.primary, snapshot);
}

async function takeSnapshot(world) {
  world.snapshot = { at: now(), bytes: await world.redis.save() };
}

const HARMLESS = ['pause', 'kill', 'skew'];

/**
 * `plan` draws a fault's details, and `run` causes it and repairs it. A fault of one server may run `beside` it.
 *
 * No server is cut off from Postgres while Redis loses writes: a revocation that it queued would lose its only copy.
 */
export const FAULTS = {
  'cut-postgres': { ...partition('postgres'), beside: [...HARMLESS, 'cut-redis'] },
  'cut-redis': { ...partition('redis'), beside: [...HARMLESS, 'cut-postgres'] },

  pause: {
    beside: ['skew', 'cut-postgres', 'cut-redis'],
    plan: (random, server) => ({ server, ms: random.pick([1500, CALL_TIMEOUT + 1500, CALL_TIMEOUT + GRACE + 2500]) }),
    async run({ servers, wait }, { server, ms }) {
      servers[server].signal('SIGSTOP');
      await wait(ms);
      servers[server].signal('SIGCONT');
    },
  },

  kill: {
    beside: ['skew', 'cut-postgres', 'cut-redis'],
    plan: (random, server) => ({ server, ms: random.between(100, 1500) }),
    async run({ servers, wait }, { server, ms }) {
      await servers[server].kill();
      await wait(ms);
      await servers[server].start();
    },
  },

  skew: {
    beside: ['pause', 'kill', 'cut-postgres', 'cut-redis'],
    plan(random, server) {
      const skew = random.pick(SKEWS) * random.pick([1, -1]);
      return {
        server,
        ms: random.between(3000, 5000),
        skew,
        note: `${skew > 0 ? '+' : '-'}${formatDuration(Math.abs(skew))}`,
      };
    },
    async run({ servers, wait }, { server, ms, skew }) {
      servers[server].skew(skew);
      await wait(ms);
      servers[server].skew(0);
    },
  },

  /** The replica misses the last writes of a primary that then dies. */
  'redis-failover': {
    beside: [...HARMLESS, 'cut-redis'],
    plan: (random) => ({ ms: random.between(1000, 3000) }),
    async run({ redis, losses, wait }, { ms }) {
      const loss = { from: now(), to: NOT_YET };
      await redis.cutReplication();
      await wait(ms);
      losses.redis.push(loss);
      await redis.primary.kill();
      loss.to = now();
      await redis.failOver();
      await wait(0);
      await redis.start(redis.replica);
      await redis.rejoin();
    },
  },

  /** The same, but the old primary lives on, and one server cannot hear from Sentinel that it was replaced. */
  'redis-split': {
    beside: [],
    plan: (random, server) => ({ server, ms: random.between(500, 2000) }),
    async run({ redis, servers, losses, wait }, { server, ms }) {
      const { sentinels } = servers[server].links;
      const from = now();
      await redis.cutReplication();
      await redis.shieldPrimary();
      for (const relay of sentinels) relay.partition();
      await wait(ms);
      const loss = { from, to: NOT_YET };
      losses.redis.push(loss);
      await redis.failOver();
      loss.to = now() + NOTICE;
      await wait(NOTICE + 2000);
      for (const relay of sentinels) relay.heal();
      await redis.rejoin();
    },
  },

  /** A snapshot is taken first, so that a later fault can bring back sessions that were revoked while they were gone. */
  'redis-empty': {
    beside: [...HARMLESS, 'cut-redis'],
    plan: (random) => ({ ms: random.between(100, 1500) }),
    async run(world, { ms }) {
      await takeSnapshot(world);
      await restartRedis(world, ms, 0);
    },
  },

  'redis-snapshot': {
    beside: [...HARMLESS, 'cut-redis'],
    plan: (random) => ({ ms: random.between(100, 1500) }),
    async run(world, { ms }) {
      if (!world.snapshot) {
        await takeSnapshot(world);
        await world.wait(2000);
      }
      await restartRedis(world, ms, world.snapshot.at, world.snapshot.bytes);
    },
  },

  'postgres-restart': {
    beside: [...HARMLESS, 'cut-redis'],
    plan: (random) => ({ ms: random.between(1000, 3500) }),
    async run({ postgres, wait }, { ms }) {
      await postgres.primary.kill();
      await wait(ms);
      await postgres.primary.start();
    },
  },

  /** The standby misses the last commits of a primary that then dies. */
  'postgres-failover': {
    beside: [...HARMLESS, 'cut-postgres', 'cut-redis'],
    plan: (random) => ({ ms: random.between(1500, 3500) }),
    async run(world, { ms }) {
      const { postgres, servers, losses, wait } = world;
      const from = now();
      await postgres.cutReplication();
      await wait(ms);
      await postgres.primary.stop();
      const loss = { from, to: now(), noticedBy: NOT_YET, survivors: await postgres.promote() };
      losses.postgres.push(loss);
      for (const { links } of servers) links.postgres[0].to = postgres.primary.port;
      loss.noticedBy = now() + RECONCILED;
      // An older snapshot lacks the revocations whose other copy has just been lost.
      world.snapshot = undefined;
      await wait(RECONCILED);
      await postgres.buildStandby();
    },
  },
};
