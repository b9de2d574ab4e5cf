import { DAY, formatDuration, HOUR, MINUTE, SECOND } from '../../src/runtime/clock.js';
import { CALL_TIMEOUT } from './calls.js';
import { NOT_YET } from './losses.js';
import { HARMLESS, REDIS_FAULTS } from './redis-faults.js';
import { GRACE } from './server.js';

/** Servers wait 2 s for the old Postgres to fall silent, and then compare the stores. */
const RECONCILED = 5000;
const SKEWS = [5 * SECOND, 45 * SECOND, 20 * MINUTE, 3 * HOUR, 2 * DAY, 100 * DAY];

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

/**
 * `plan` draws a fault's details, and `run` causes it and repairs it. A fault of one server may run `beside` it.
 *
 * Unless sessions are durable, no server is cut off from Postgres while Redis loses writes: a revocation that it queued
 * would lose its only copy.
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

  ...REDIS_FAULTS,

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
    async run({ postgres, redis, servers, losses, wait }, { ms }) {
      const from = now();
      await postgres.cutReplication();
      await wait(ms);
      await postgres.primary.stop();
      const loss = { from, to: now(), noticedBy: NOT_YET, recopiedBy: NOT_YET, survivors: await postgres.promote() };
      losses.postgres.push(loss);
      for (const { links } of servers) links.postgres[0].to = postgres.primary.port;
      loss.noticedBy = now() + RECONCILED;
      // An older snapshot lacks the revocations whose other copy has just been lost.
      for (const shard of redis.shards) shard.snapshot = undefined;
      await wait(RECONCILED);
      await postgres.buildStandby();
    },
  },
};

/** The names of the faults that suit a run with these options. */
export const faultsFor = (options) => Object.keys(FAULTS).filter((name) => FAULTS[name].suits?.(options) ?? true);
