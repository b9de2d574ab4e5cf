import { CACHE_FAULTS } from './cache-faults.js';
import { FAULTS } from './faults.js';
import { createRandom } from './random.js';

export const SERVERS = ['A', 'B', 'C'];

/** Endless rounds, which the seed alone decides. Each of `names` leads one round before any leads another. */
export function* schedule(seed, names = Object.keys(FAULTS)) {
  const random = createRandom(seed, 'schedule');
  const plan = (name, after) => ({ name, after, ...FAULTS[name].plan(random, random.between(0, SERVERS.length - 1)) });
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

export function describeFault({ name, server, note, ms, after }) {
  return [name, SERVERS[server], note, `${ms} ms`, after > 0 && `after ${after} ms`].filter(Boolean).join(' ');
}
