export const SECOND = 1000;
export const MINUTE = 60 * SECOND;

/** The source of time and timers, which a test can replace. Times are in milliseconds. */
export interface Clock {
  now(): number;
  /** Calls `callback` after `delay`. Returns a function that cancels the call. */
  after(delay: number, callback: () => void): () => void;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  after(delay, callback) {
    const timer = setTimeout(callback, delay);
    return () => clearTimeout(timer);
  },
};
