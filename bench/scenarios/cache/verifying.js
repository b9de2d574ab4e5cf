// Calls of `verify` in the caller's process.
import { backEnd, cacheSizeOf, LOGOUT_RATE, startCaller, tokenStock } from './callers.js';
import { startCountingHits } from './counters.js';

const USES = 20;

/** `plan(seconds, shared)` gives what the program needs to know of a round. */
async function calling(lab, program, { cache, stock, plan, neverHits = !cache }) {
  const shared = await lab.get(backEnd);
  const caller = await startCaller(lab, program, shared.server, { cache, stock });
  let hitRateOf;
  return {
    programs: [caller],
    async prepare(seconds) {
      await shared.quiet();
      const tokens = { from: stock?.next, cacheSize: cacheSizeOf(lab) };
      await caller.ask({ command: 'open', ...tokens, ...(await plan?.(seconds, shared)) });
      hitRateOf = await startCountingHits(shared.server);
    },
    run: (seconds) => caller.ask({ command: 'run', seconds }),
    async check({ calls }) {
      const { spent, otherCalls = 0 } = await caller.ask({ command: 'close' });
      if (stock) stock.next += spent;
      const hitRate = await hitRateOf(calls + otherCalls);
      if (neverHits && hitRate > 0) throw new Error('some calls did not reach the server, though all had to');
      return cache ? { hitRate } : {};
    },
  };
}

/** A program that uses tokens up, without the cache and with it. */
function bothWays(name, title, options) {
  return [false, true].map((cache) => ({
    name: cache ? `${name}-cached` : name,
    title: `${title}, ${cache ? 'with the' : 'no'} cache`,
    setUp: async (lab) => calling(lab, name, { ...options, cache, stock: await lab.get(tokenStock) }),
  }));
}

export const hits = {
  name: 'hits',
  title: 'Cache hits, in the caller',
  setUp: (lab) => calling(lab, 'hits', { cache: true }),
};

export const churn = bothWays('churn', `Tokens used ${USES} times`, {
  plan: async (seconds, { endable }) => ({
    uses: USES,
    logoutRate: LOGOUT_RATE,
    sessions: await endable.take(seconds * LOGOUT_RATE),
  }),
});

export const once = bothWays('once', 'Tokens used once', { neverHits: true });
