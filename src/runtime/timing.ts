import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from './clock.js';

/** Elapsed time, as leases need it. Only the differences between readings mean anything. */
export interface Timing {
  now: Clock;
  /** With `ref: false`, the wait does not keep the process alive. */
  sleep(milliseconds: number, options?: { ref: boolean }): Promise<void>;
}

/** The wall clock has whole milliseconds, so the gap between the two clocks always varies a little. */
const JITTER = 2;

/**
 * A clock that may count too much time, but never too little. The monotonic clock stands still while a machine is
 * suspended, so every forward leap of the wall clock is added to it. Setting the wall clock back changes nothing.
 */
export function createLeaseClock(monotonic: Clock, wall: Clock): Clock {
  let gap = wall() - monotonic();
  let leaps = 0;
  return () => {
    const now = monotonic();
    const change = wall() - now - gap;
    if (Math.abs(change) > JITTER) {
      gap += change;
      leaps += Math.max(change, 0);
    }
    return now + leaps;
  };
}

export const REAL_TIMING: Timing = {
  now: createLeaseClock(
    () => performance.now(),
    () => Date.now(),
  ),
  sleep: (milliseconds, options) => sleep(Math.max(milliseconds, 0), undefined, options),
};
