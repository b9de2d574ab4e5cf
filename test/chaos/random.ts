import { createHash } from 'node:crypto';

/** A repeatable stream of choices. Each name has its own, so the pace of the traffic cannot change the schedule. */
export function createRandom(seed, name) {
  let drawn = 0;
  const next = () => createHash('sha256').update(`${seed} ${name} ${drawn++}`).digest().readUInt32BE() / 2 ** 32;
  const between = (low, high) => low + Math.floor(next() * (high - low + 1));
  return {
    between,
    chance: (probability) => next() < probability,
    pick: (items) => items[between(0, items.length - 1)],
    shuffle: (items) =>
      items
        .map((item) => ({ item, place: next() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item),
    /** One key of `weights`, as likely as its value. */
    weighted(weights: Record<string, number>) {
      let rest = next() * Object.values(weights).reduce((sum, weight) => sum + weight);
      return Object.keys(weights).find((key) => {
        rest -= weights[key];
        return rest < 0;
      });
    },
  };
}
