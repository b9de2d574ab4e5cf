import { describe, expect, it } from 'vitest';
import { simulate } from './model/simulate.js';

// `MODEL_RUNS=10000 npx vitest run test/cache/model` tries more seeds.
const seeds = (count) => Array.from({ length: count }, (_, place) => place + 1);

describe('callers, servers and stores with delays, pauses, drift and failovers', () => {
  it('accept no token whose revocation has responded, and answer many checks from memory', async () => {
    const runs = [];
    for (const seed of seeds(Number(process.env.MODEL_RUNS ?? 150))) runs.push(await simulate(seed));
    const total = (name) => runs.reduce((sum, run) => sum + run[name], 0);
    expect(runs.flatMap(({ violation }) => violation ?? [])).toEqual([]);
    expect(total('hits') / total('checks')).toBeGreaterThan(0.15);
    expect(total('revocations') / runs.length).toBeGreaterThan(20);
  }, 600_000);

  it.each([
    ['a revocation does not wait', 'wait'],
    ['a repeated logout finds nothing to end, and responds at once', 'repeat'],
    ['a response is kept after the change that outdates it was heard', 'number'],
    ["a lease runs from the poll's response", 'lease'],
    ['a lease is granted before the Redis queues are drained', 'queue'],
    ['the first lease is granted before every server knows to wait', 'first poll'],
    ['a failover of Postgres leaves the epoch as it was', 'failover'],
    ['a suspended caller goes by its monotonic clock alone', 'suspend'],
  ])('do accept one if %s', async (_, slip) => {
    let violation: string | undefined;
    for (const seed of seeds(1000)) violation ??= (await simulate(seed, slip)).violation;
    expect(violation).toMatch(/passed a check/);
  });
});
