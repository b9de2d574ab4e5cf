import { SECOND } from '../../runtime/clock.js';
import { createLogger } from '../../runtime/logger.js';
import { REPORTED_SKEW, StoreClock, type TimeSource } from '../../runtime/store-clock.js';
import type { Outcome } from './findings.js';

/** Each store is compared by itself, since a server outvotes one wrong store and says nothing of it. */
export async function checkClock(store: TimeSource): Promise<Outcome> {
  if ((await store()) === undefined) return { saw: 'not compared, because the user may not run TIME' };
  const clock = new StoreClock(createLogger('silent'));
  await clock.read({ store });
  const distance = Math.abs(clock.skew);
  const seconds = (distance / SECOND).toFixed(1);
  return {
    saw: `${seconds} s from this machine's clock`,
    warnings: [
      distance > REPORTED_SKEW &&
        `this machine is ${seconds} s ${clock.skew > 0 ? 'ahead of' : 'behind'} the store; check NTP on both`,
    ],
  };
}
