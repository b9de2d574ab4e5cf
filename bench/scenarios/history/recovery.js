// How soon the rate of answers came back after a fault. Times are in milliseconds, and 0 is the time of the fault.

const RECOVERED = 0.9;
const WINDOW = 1000;
const STEP = 100;

const countIn = (times, from, until) => times.reduce((count, time) => count + (time >= from && time < until), 0);

/** Events per second between two times. */
export const rateIn = (times, from, until) => (countIn(times, from, until) / (until - from)) * 1000;

/**
 * Recovery is the start of the first second after the fault that has 90% of `rateBefore`. Undefined if there was no
 * such second before `end`.
 */
export function findRecovery({ answered, unavailable }, rateBefore, end) {
  for (let time = 0; time + WINDOW <= end; time += STEP) {
    if (rateIn(answered, time, time + WINDOW) < RECOVERED * rateBefore) continue;
    const [good, bad] = [answered, unavailable].map((times) => countIn(times, 0, time + WINDOW));
    return { recoveredAfter: time, unavailableShare: bad / (good + bad) };
  }
}
