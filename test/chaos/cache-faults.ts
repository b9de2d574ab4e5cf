import { CACHES } from './caches.js';

/** Longer than a lease and a revocation together, so that each bout outlasts some revocations that began in it. */
const BOUT = { shortest: 600, longest: 1200 };
/** For a new lease, and for the cache to fill again. */
const RESPITE = 700;
/** Servers go on waiting for 5 s after the last lease was asked for. */
const LEASES_FORGOTTEN = 6500;

/** What can go wrong does so just after a fault begins, and just after it ends. So one cache has it several times. */
const inBouts = (begin, end) => ({
  plan(random) {
    const cache = random.between(0, CACHES.length - 1);
    return { cache, note: `${CACHES[cache].name} 3 times`, ms: random.between(BOUT.shortest, BOUT.longest) };
  },
  async run({ caches, wait }, { cache, ms }) {
    for (let bout = 0; bout < 3; bout++) {
      begin(caches[cache]);
      await wait(ms);
      end(caches[cache]);
      await wait(RESPITE);
    }
  },
});

const pause = (cache) => cache.signal('SIGSTOP');
const wake = (cache) => cache.signal('SIGCONT');
const eachLink = (action) => (cache) => {
  for (const relay of cache.links) relay[action]();
};

/** One of these runs beside every round. Checks go on being sent to a paused cache, and are there when it wakes. */
export const CACHE_FAULTS = {
  'pause-cache': inBouts(pause, wake),
  'cut-cache': inBouts(eachLink('partition'), eachLink('heal')),

  /** Until revocations no longer wait, so that they have to begin again. */
  'pause-all-caches': {
    plan: () => ({ ms: LEASES_FORGOTTEN }),
    async run({ caches, wait }, { ms }) {
      caches.forEach(pause);
      await wait(ms);
      caches.forEach(wake);
    },
  },
};
