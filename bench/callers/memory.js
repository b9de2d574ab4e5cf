// Passes tokens through a cache, and tells the memory that is in use after a full garbage collection.
import { connect, obey, stock, verifyEach } from './caller.js';

let hufu;

function weigh() {
  // The second collection frees what the first one's finalisers let go.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  // Typed arrays, as the cache's lists are, lie outside V8's heap.
  return { heap: heapUsed + external, rss };
}

obey({
  /** The idle client has no cache, since an empty one has already reserved its lists. */
  async open() {
    const idle = await connect({ cache: false });
    const before = weigh();
    idle.close();
    hufu = await connect({ cache: true });
    return before;
  },
  async run({ from, count, times }) {
    for (let pass = 0; pass < times; pass++) await verifyEach(hufu, stock, count, from);
    return { calls: count * times };
  },
  weigh,
  close: () => hufu.close(),
});
