// What the server has counted. A client's own account of its hits would prove nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { readMetric } from '../../systems/metrics.js';

const CALLS = 'hufu_grpc_requests_total';
/** Longer than a client leaves between two polls. */
const SILENCE = 300;

async function countVerified(server) {
  const alone = await readMetric(server, CALLS, 'method="Verify"');
  return alone + (await readMetric(server, 'hufu_batched_verifications_total'));
}

/** The result gives the share of so many `calls`, made since this one, that did not reach the server. */
export async function startCountingHits(server) {
  const before = await countVerified(server);
  // Requests that are under way when wrk stops reach the server, but are not among its calls.
  return async (calls) => Math.max(0, 1 - ((await countVerified(server)) - before) / calls);
}

export async function countPolls(server) {
  const count = (reason) => readMetric(server, CALLS, `method="PollRevocations",reason="${reason}"`);
  return { answered: await count('OK'), failed: (await count('UNAVAILABLE')) + (await count('INTERNAL')) };
}

export async function untilUnpolled(server) {
  for (let attempt = 0; attempt < 50; attempt++) {
    const before = await countPolls(server);
    await sleep(SILENCE);
    if ((await countPolls(server)).answered === before.answered) return;
  }
  throw new Error('a caller of an earlier round is still polling');
}
