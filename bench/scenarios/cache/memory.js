import { finePercent, table, whole } from '../../report/format.js';
import { backEnd, cacheSizeOf, startCaller, stockSizeOf, tokenStock } from './callers.js';
import { startCountingHits } from './counters.js';

/** Short of all, since a lease may lapse for a moment. */
const LEAST_KEPT = 0.9;
const fineMegabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;

export const cacheMemory = {
  name: 'cache-memory',
  async measure(lab) {
    const [{ server }, stock] = [await lab.get(backEnd), await lab.get(tokenStock)];
    const caller = await startCaller(lab, 'memory', server, { stock, flags: ['--expose-gc'] });
    const [cacheSize, stockSize] = [cacheSizeOf(lab), stockSizeOf(lab)];
    const idle = await caller.ask({ command: 'open' });
    const passFrom = (from, times) => caller.ask({ command: 'run', from, count: cacheSize, times });
    const samples = [];
    let kept;
    for (let from = 0; from < stockSize; from += cacheSize) {
      // Twice each, or the cache would stop taking them.
      await passFrom(from, 2);
      if (from + cacheSize === stockSize) {
        // A cache that kept nothing would be small and flat too. Asked before the collection, which can cost the lease.
        const hitRateOf = await startCountingHits(server);
        kept = await hitRateOf((await passFrom(from, 1)).calls);
      }
      const { heap, rss } = await caller.ask({ command: 'weigh' });
      samples.push({ tokens: from + cacheSize, heap: heap - idle.heap, rss: rss - idle.rss });
    }
    await caller.ask({ command: 'close' });
    if (kept < LEAST_KEPT) throw new Error(`the cache held only ${finePercent(kept)} of the last tokens`);
    return { samples, peakHeap: Math.max(...samples.map(({ heap }) => heap)) };
  },
  describe: ({ samples }) =>
    table(
      ['Tokens through the cache', 'Heap over an idle client', 'RSS over an idle client'],
      samples.map(({ tokens, heap, rss }) => [whole(tokens), fineMegabytes(heap), fineMegabytes(rss)]),
      0,
    ),
};
