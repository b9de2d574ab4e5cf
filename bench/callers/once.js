// Verifies each token once. `close` tells how many of the stock were spent.
import { keepCalling } from '../load/in-process.js';
import { connect, obey, stock, verify, verifyEach } from './caller.js';

let [hufu, first, spent] = [];

obey({
  /** The cache is full before the round, so that every token of the round pushes another out. */
  async open({ from, cacheSize }) {
    [hufu, first, spent] = [await connect(), from, cacheSize];
    await verifyEach(hufu, stock, cacheSize, from);
  },
  run: ({ seconds }) =>
    keepCalling(() => verify(hufu, stock.at(first + spent++)), { seconds, limit: stock.count - spent }),
  close() {
    hufu.close();
    return { spent };
  },
});
