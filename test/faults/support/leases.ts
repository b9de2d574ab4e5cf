import { setTimeout as sleep } from 'node:timers/promises';
import { isHit, untilKept } from '../../support/caching.js';
import { connect } from '../../support/grpc.js';

/** A caching caller, until the test ends, that has these sessions in memory. */
export async function cacheOf(target, ...sessions) {
  const caller = connect({ target, cache: true, timeout: 30_000 });
  for (const { token } of sessions) await untilKept(caller, { token });
  return caller;
}

/** How many of some checks, spread over several polls, are answered from memory. Each must be accepted. */
export async function hitsOf(caller, { token }) {
  let hits = 0;
  for (let check = 0; check < 6; check++) {
    if (await isHit(caller, { token })) hits++;
    await Promise.all([caller.verify({ token }), sleep(100)]);
  }
  return hits;
}
