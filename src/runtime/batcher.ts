interface Waiting<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Gathers the calls of one turn of the event loop and runs them together; `run` answers in order.
 * No timer is involved, so a lone call does not wait, and a batch always starts after all its calls were made.
 */
export function createBatcher<Item, Result>(
  maxSize: number,
  run: (items: Item[]) => Promise<Result[]>,
): (item: Item) => Promise<Result> {
  let gathered: Waiting<Item, Result>[] = [];

  async function flush(): Promise<void> {
    const batch = gathered;
    if (batch.length === 0) return;
    gathered = [];
    try {
      const results = await run(batch.map(({ item }) => item));
      for (const [index, { resolve }] of batch.entries()) resolve(results[index] as Result);
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
  }

  return (item) =>
    new Promise((resolve, reject) => {
      const size = gathered.push({ item, resolve, reject });
      if (size === maxSize) void flush();
      else if (size === 1) setImmediate(flush);
    });
}
