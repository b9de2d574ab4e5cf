import DataLoader from 'dataloader';

/**
 * Gathers the calls of one turn of the event loop and runs them together. `run` returns one result per item, in order.
 * No timer is involved, so a lone call does not wait, and a batch always starts after all its calls were made.
 */
export function createBatcher<Item, Result>(
  maxBatchSize: number,
  run: (items: readonly Item[]) => Promise<readonly Result[]>,
): (item: Item) => Promise<Result> {
  // The default schedule ends a batch with the current callback, and so would never join requests from two sockets.
  const loader = new DataLoader(run, { maxBatchSize, cache: false, batchScheduleFn: (flush) => setImmediate(flush) });
  return (item) => loader.load(item);
}
