import { CACHE_FAULTS } from './cache-faults.js';
import { FAULTS, faultsFor } from './faults.js';
import { createRandom } from './random.js';

export const SERVERS = ['A', 'B', 'C'];
const SHARDS = 3;

/** Endless rounds, which the options alone decide. Each fault leads one round before any leads another. */
export function* schedule(options) {
  const { seed, cluster, faults: names = faultsFor(options) } = options;
  const random = createRandom(seed, 'schedule');
  function plan(name, after) {
    const server = random.between(0, SERVERS.length - 1);
    return { name, after, ...FAULTS[name].plan(random, server, cluster ? random.between(0, SHARDS - 1) : undefined) };
  }
  for (;;) {
    for (const name of random.shuffle(names)) {
      const beside = FAULTS[name].beside.filter((other) => names.includes(other));
      const first = plan(name, 0);
      yield beside.length > 0 && random.chance(0.5)
        ? [first, plan(random.pick(beside), random.between(0, 2000))]
        : [first];
    }
  }
}

/** One fault of the caches for each round. It has a stream of its own, so the rounds are the same without caches. */
export function* cacheSchedule(seed) {
  const random = createRandom(seed, 'caches');
  for (;;) {
    for (const name of random.shuffle(Object.keys(CACHE_FAULTS)))
      yield { name, after: random.between(0, 1000), ...CACHE_FAULTS[name].plan(random) };
  }
}

export function describeFault({ name, server, shard, note, ms, after }) {
  const where = [SERVERS[server], shard !== undefined && `shard ${shard + 1}`];
  return [name, ...where, note, `${ms} ms`, after > 0 && `after ${after} ms`].filter(Boolean).join(' ');
}
