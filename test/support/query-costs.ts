import { CompiledQuery } from 'kysely';
import { expect, vi } from 'vitest';

/** Runs `read`, and each of its queries again under EXPLAIN ANALYZE, in the same transaction. */
export async function measure(db, read) {
  let rowsRead = 0;
  // Blocks also show the entries of an index that were passed over.
  let blocksRead = 0;
  const count = (plan) => {
    if (plan['Relation Name']) {
      rowsRead += (plan['Actual Rows'] + (plan['Rows Removed by Filter'] ?? 0)) * plan['Actual Loops'];
    }
    plan.Plans?.forEach(count);
  };
  const executor = Object.getPrototypeOf(Object.getPrototypeOf(db.getExecutor()));
  const { executeQuery } = executor;
  const marker = { transformQuery: ({ node }) => node, transformResult: async ({ result }) => result };
  const spy = vi.spyOn(executor, 'executeQuery').mockImplementation(async function (query, ...rest) {
    if (this.plugins.includes(marker) && /^\s*(select|with)\b/.test(query.sql)) {
      const explain = CompiledQuery.raw(`explain (analyze, buffers, format json) ${query.sql}`, [...query.parameters]);
      const [{ Plan }] = (await executeQuery.call(this, explain, ...rest)).rows[0]['QUERY PLAN'];
      count(Plan);
      blocksRead += Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'];
    }
    return executeQuery.call(this, query, ...rest);
  });
  const result = await read(db.withPlugin(marker)).finally(() => spy.mockRestore());
  const rows = result?.users ?? result;
  expect(rowsRead).toBeGreaterThanOrEqual(Array.isArray(rows) ? rows.length : 1);
  return { result, rowsRead, blocksRead };
}
