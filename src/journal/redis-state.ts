import type { Primary } from '../redis/primary.js';

// The journal's keys on one primary. Each write starts with a deletion, which is how a script gets past a full Redis.

const MAX_QUEUED = 100_000;

const SET_APPLIED = `redis.call('DEL', KEYS[1]) return redis.call('SET', KEYS[1], ARGV[1])`;
const ENQUEUE = `
redis.call('SREM', KEYS[1], ARGV[1])
if redis.call('SCARD', KEYS[1]) >= ${MAX_QUEUED} then return 0 end
return redis.call('SADD', KEYS[1], ARGV[1])`;

const appliedKey = ({ tag }: Primary) => `hufu:journal:{${tag}}:applied`;
const queueKey = ({ tag }: Primary) => `hufu:journal:{${tag}}:queue`;

/** The number up to which this primary holds every entry. It is replicated after them, so it is never ahead. */
export async function readApplied(primary: Primary): Promise<number | undefined> {
  const key = appliedKey(primary);
  const value = await primary.run(key, (client) => client.get(key));
  return value === null ? undefined : Number(value);
}

export async function writeApplied(primary: Primary, number: number): Promise<void> {
  const key = appliedKey(primary);
  await primary.run(key, (client) => client.eval(SET_APPLIED, 1, key, number));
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

/** Hands some queued entries to `deliver`, and drops them only once it has succeeded. */
export async function dequeue(primary: Primary, limit: number, deliver: (entries: string[]) => Promise<void>) {
  const key = queueKey(primary);
  const entries = await primary.run(key, (client) => client.srandmember(key, limit));
  if (entries.length === 0) return;
  await deliver(entries);
  await primary.run(key, (client) => client.srem(key, entries));
}
