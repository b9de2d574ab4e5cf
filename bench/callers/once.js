// Verifies each token once. `close` tells how many of the stock were spent.
import { keepCalling } from '../load/in-process.js';
import { connect, obey, stock, verify, verifyEach } from './caller.js';

let [hufu, first, spent] = [];

obey({
  /** The cache is full before the round, as it would be after a few seconds of such traffic. */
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
