import { createHash } from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';

const MODULUS = 2 ** 31 - 1;
const EPOCH = Date.UTC(2030, 0);

/** Time and chance. Time leaps from one event to the next, so a seed decides every interleaving. */
export class World {
  now = 0;
  #events = [];
  #state: number;

  constructor(seed) {
    this.#state = (createHash('sha256').update(String(seed)).digest().readUInt32BE() % (MODULUS - 1)) + 1;
  }

  /** Lehmer's generator. */
  random = () => {
    this.#state = (this.#state * 48_271) % MODULUS;
    return this.#state / MODULUS;
  };

  clock = () => EPOCH + this.now;
  between = (least, most) => least + this.random() * (most - least);
  chance = (probability) => this.random() < probability;
  pick = (items) => items[Math.floor(this.random() * items.length)];
  sleep = (delay) => new Promise((resolve) => this.#schedule(resolve, delay));
  /** The way of a message to or from a store. A few take long enough for whole calls to overtake them. */
  travel = () => this.sleep(this.between(0.2, this.chance(0.08) ? 100 : 3));

  #schedule = (work, delay = 0) => {
    const event = { at: this.now + Math.max(delay, 0), work };
    this.#events.splice(this.#events.findLastIndex(({ at }) => at > event.at) + 1, 0, event);
    return event;
  };

  /** Runs `story` with this world's timers. It never yields to the event loop, so no other code meets them. */
  async run(story) {
    const replaced = [
      [globalThis, 'setTimeout', this.#schedule],
      [globalThis, 'setImmediate', this.#schedule],
      [globalThis, 'clearTimeout', (event) => Object.assign(event, { work: undefined })],
      [timers, 'setTimeout', this.sleep],
      [performance, 'now', () => this.now],
      [Math, 'random', this.random],
    ].map(([owner, name, fake]) => {
      const real = Object.getOwnPropertyDescriptor(owner, name);
      owner[name] = fake;
      return () => (real ? Object.defineProperty(owner, name, real) : delete owner[name]);
    });
    syncBuiltinESMExports();
    // A tick that is asked for by a microtask comes after all the other microtasks.
    const settle = () => new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
    try {
      let isOver = false;
      const told = Promise.allSettled([story()]).finally(() => {
        isOver = true;
      });
      for (await settle(); !isOver; await settle()) {
        const { at, work } = this.#events.pop();
        this.now = at;
        work?.();
      }
      const [{ reason }] = await told;
      if (reason) throw reason;
    } finally {
      for (const putBack of replaced) putBack();
      syncBuiltinESMExports();
    }
  }
}
