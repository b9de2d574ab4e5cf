import { EVERYONE } from '../../../src/server/sessions/rules/end.js';

/** Postgres and, with `usesRedis`, a Redis that follows its journal. Each method is one atomic step. */
export function createStores(world, usesRedis) {
  const live = new Set();
  const listeners = new Map();
  let journal = [];
  let queue = [];
  let [process, spells, applied] = [0, 0, 0];

  const end = ({ sessionIds }) => {
    for (const id of sessionIds) live.delete(id);
  };

  if (usesRedis) {
    // The followers, which come round often or, when their servers are busy, seldom.
    world.every(world.pick([400, 400, 3000]), async () => {
      stores.drain();
      const [seen, on] = [journal.length, process];
      await world.after(world.between(0, 100));
      if (on !== process) return;
      journal.slice(applied, seen).forEach(end);
      applied = Math.max(applied, seen);
    });
  }

  const stores = {
    live,
    end,
    insert: (change) => void journal.push(change),
    enqueue: (change) => void queue.push(change),
    drain() {
      journal.push(...queue);
      queue = [];
    },
    head: () => ({ identity: { installation: '', database: '', process: String(process) }, last: journal.length }),
    applied: () => (usesRedis ? applied : Number.POSITIVE_INFINITY),
    entriesAfter: (after, limit) =>
      journal.map((change, place) => ({ number: place + 1, change })).slice(after, after + limit),
    sessionsOf: (userId) => [...live].filter((id) => userId === EVERYONE || id.startsWith(`${userId}.`)),

    renew(kind, lifetime) {
      listeners.set(kind, { spell: listeners.get(kind)?.spell ?? `spell ${++spells}`, until: world.now + lifetime });
      return listeners.get(kind).spell;
    },
    list() {
      for (const [kind, { until }] of listeners) if (until < world.now) listeners.delete(kind);
      return [...listeners.keys()];
    },

    /** A standby that lacks the last entries takes over, and gives out their numbers again. Redis has applied them. */
    failOver() {
      journal.forEach(end);
      journal = journal.slice(0, -3);
      applied = journal.length;
      process++;
    },
  };
  return stores;
}
