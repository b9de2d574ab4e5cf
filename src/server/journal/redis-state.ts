import type { Primary } from '../redis/primary.js';

// The journal's keys on one primary. A full Redis refuses a script only at its first write, and only if that could take
// memory: so each starts with PERSIST, which changes nothing here.

const MAX_QUEUED = 100_000;

const MOVE_APPLIED = `
local applied = redis.call('GET', KEYS[1])
if applied and applied ~= ARGV[1] then return applied end
redis.call('PERSIST', KEYS[1])
redis.call('SET', KEYS[1], ARGV[2])
return ARGV[2]`;
const ENQUEUE = `
redis.call('PERSIST', KEYS[1])
if redis.call('SCARD', KEYS[1]) >= ${MAX_QUEUED} then return 0 end
redis.call('SADD', KEYS[1], ARGV[1])
return 1`;

const appliedKey = ({ tag }: Primary) => `hufu:journal:{${tag}}:applied`;
const queueKey = ({ tag }: Primary) => `hufu:journal:{${tag}}:queue`;

/** The number up to which this primary holds every entry. It is replicated after them, so it is never ahead. */
export async function readApplied(primary: Primary): Promise<number | undefined> {
  const key = appliedKey(primary);
  const value = await primary.run(key, (client) => client.get(key));
  return value === null ? undefined : Number(value);
}

/** Moves that number unless another server has, and returns it as it is now. So servers never undo each other's work. */
export async function moveApplied(primary: Primary, from: number | undefined, to: number): Promise<number> {
  const key = appliedKey(primary);
  return Number(await primary.run(key, (client) => client.eval(MOVE_APPLIED, 1, key, from ?? '', to)));
}

/** Keeps an entry until Postgres is back. False if the queue is full. */
export async function enqueue(primary: Primary, entry: string): Promise<boolean> {
  const key = queueKey(primary);
  return (await primary.run(key, (client) => client.eval(ENQUEUE, 1, key, entry))) === 1;
}

export function queueLength(primary: Primary): Promise<number> {
  const key = queueKey(primary);
  return primary.run(key, (client) => client.scard(key));
}

/** Hands the queued entries to `deliver`, a page at a time, and drops each page only once that has succeeded. */
export async function dequeue(primary: Primary, page: number, deliver: (entries: string[]) => Promise<void>) {
  const key = queueKey(primary);
  for (let more = true; more; ) {
    const entries = await primary.run(key, (client) => client.srandmember(key, page));
    if (entries.length === 0) return;
    await deliver(entries);
    await primary.run(key, (client) => client.srem(key, entries));
    more = entries.length === page;
  }
}
