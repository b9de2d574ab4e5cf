import { type Clock, SECOND } from './clock.js';
import type { Logger } from './logger.js';

/** Asks a store for the time. Undefined means that the store does not allow the question. */
export type TimeSource = () => Promise<number | undefined>;

/** By the name of the store. At least one must tell the time. */
export type TimeSources = Record<string, TimeSource>;

/** Where a store's clock stands against the monotonic one. It is a range, because an answer takes time. */
type Offset = { least: number; most: number };

/** How far two sound clocks may drift apart between readings, which are a second apart. */
const DRIFT = 1;
export const REPORTED_SKEW = 2 * SECOND;

/**
 * The time that all servers agree on: this machine's while it lies between the clocks of the stores, and otherwise
 * the nearest of theirs. So with two stores, any one wrong clock is outvoted. Between readings it runs on the monotonic
 * clock, which nobody can set.
 */
export class StoreClock {
  readonly #offsets = new Map<string, Offset>();
  #offset = ownOffset();
  #skewed = false;

  constructor(private readonly logger: Logger) {}

  readonly now: Clock = () => Math.floor(performance.now() + this.#offset);

  /** How far this machine's clock is ahead. */
  get skew(): number {
    return ownOffset() - this.#offset;
  }

  /** Asks each store. One that does not answer keeps its last reading, and this throws if it has none. */
  async read(sources: TimeSources): Promise<void> {
    await Promise.all(Object.entries(sources).map(([store, ask]) => this.#readOne(store, ask)));
    const offsets = [...this.#offsets.values()];
    const least = Math.min(...offsets.map((offset) => offset.least));
    const most = Math.max(...offsets.map((offset) => offset.most));
    this.#offset = Math.min(Math.max(ownOffset(), least), most);
    this.#report();
  }

  async #readOne(store: string, ask: TimeSource): Promise<void> {
    const known = this.#offsets.get(store);
    const asked = performance.now();
    const time = await ask().catch((error) => (known ? undefined : Promise.reject(error)));
    if (time === undefined) return;
    const seen = { least: time - performance.now(), most: time - asked };
    // Earlier readings narrow a slow one, unless they contradict it: then the store's clock was set.
    const least = Math.max(seen.least, (known ?? seen).least - DRIFT);
    const most = Math.min(seen.most, (known ?? seen).most + DRIFT);
    this.#offsets.set(store, least <= most ? { least, most } : seen);
  }

  #report(): void {
    const { skew } = this;
    const skewed = Math.abs(skew) > REPORTED_SKEW;
    if (skewed && !this.#skewed) {
      const amount = `${Math.round(Math.abs(skew) / SECOND)} s ${skew > 0 ? 'ahead of' : 'behind'}`;
      this.logger.error(
        `this machine's clock is ${amount} the stores', so Hufu uses the stores' time; check NTP on both`,
      );
    }
    this.#skewed = skewed;
  }
}

/** Date.now() drops the fraction of its millisecond, which is half of one on average. */
function ownOffset(): number {
  return Date.now() + 0.5 - performance.now();
}
