import { createHash } from 'node:crypto';
import { setImmediate as settle } from 'node:timers/promises';
import { createLeaseClock } from '../../../src/runtime/timing.js';

const MODULUS = 2 ** 31 - 1;

/** True time, which no machine can read. It leaps from one event to the next. */
export class World {
  now = 0;
  #events = [];
  #state: number;

  constructor(seed) {
    this.#state = (createHash('sha256').update(String(seed)).digest().readUInt32BE() % (MODULUS - 1)) + 1;
  }

  /** Lehmer's generator. */
  random() {
    this.#state = (this.#state * 48_271) % MODULUS;
    return this.#state / MODULUS;
  }

  between = (least, most) => least + this.random() * (most - least);
  chance = (probability) => this.random() < probability;
  pick = (items) => items[Math.floor(this.random() * items.length)];

  after(delay) {
    return new Promise((resolve) => {
      const at = this.now + Math.max(delay, 0);
      this.#events.splice(this.#events.findLastIndex((event) => event.at > at) + 1, 0, { at, resolve });
    });
  }

  /** Has `work` done over and over, with a random gap of up to `gap`, and without waiting for it. */
  async every(gap, work) {
    for (;;) {
      await this.after(this.between(0, gap));
      work();
    }
  }

  /** Spells of something, such as a pause, as a function that gives the end of the one under way, if any. */
  spells(duration, { gap, length }) {
    const all = [];
    for (let from = this.between(0, gap); from < duration; from = all.at(-1).to + this.between(0, gap)) {
      all.push({ from, to: from + this.between(0, length) });
    }
    const current = () => all.find(({ from, to }) => from <= this.now && this.now < to)?.to;
    return Object.assign(current, { all });
  }

  async run(isOver) {
    for (await settle(); !isOver(); await settle()) {
      const { at, resolve } = this.#events.pop();
      this.now = at;
      resolve();
    }
  }
}

/** A machine whose clocks run at a rate of their own. It is paused now and then, at times with its monotonic clock. */
export function createMachine(world, duration, { ignoresWallClock = false } = {}) {
  const rate = world.between(0.95, 1.05);
  const offset = world.between(0, 1e9);
  const pausedUntil = world.spells(duration, { gap: 6000, length: 900 });
  const suspensions = pausedUntil.all.filter(() => world.chance(0.5));
  const suspended = () =>
    suspensions.reduce((sum, { from, to }) => sum + Math.max(Math.min(world.now, to) - from, 0), 0);
  const monotonic = () => rate * (world.now - suspended());
  const wall = () => Math.floor(offset + rate * world.now);

  async function awake() {
    while (pausedUntil()) await world.after(pausedUntil() - world.now + 0.001);
  }

  return {
    isPaused: () => pausedUntil() !== undefined,
    timing: {
      now: ignoresWallClock ? monotonic : createLeaseClock(monotonic, wall),
      async sleep(milliseconds) {
        const due = monotonic() + milliseconds;
        do {
          await world.after((due - monotonic()) / rate + 0.001);
          await awake();
        } while (monotonic() < due);
      },
    },
    /** The way of a message to this machine. A few take very long. */
    async receive() {
      await world.after(world.chance(0.01) ? world.between(0, 500) : world.between(0, 4));
      await awake();
    },
  };
}
