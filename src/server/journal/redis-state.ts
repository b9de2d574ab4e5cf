import { randomUUID } from 'node:crypto';
import type { Primary } from '../redis/primary.js';
import type { Identity } from './head.js';

// The journal's keys on one primary. A full Redis refuses a script only at its first write, and only if that could take
// memory: so each starts with PERSIST, which takes none.

const FORMAT = 1;
export const MAX_QUEUED = 100_000;

/** How long after a server's last pass a primary still counts as in use. */
export const IN_USE_FOR = 2000;

const SET = `
redis.call('PERSIST', KEYS[1])
redis.call('SET', KEYS[1], unpack(ARGV))`;
const SWAP = `
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call('PERSIST', KEYS[1])
redis.call('SET', KEYS[1], ARGV[2])
return 1`;
const RAISE = `
if tonumber(redis.call('GET', KEYS[1]) or 0) >= tonumber(ARGV[1]) then return end
redis.call('PERSIST', KEYS[1])
redis.call('SET', KEYS[1], ARGV[1])`;
const ENQUEUE = `
redis.call('PERSIST', KEYS[1])
if redis.call('SCARD', KEYS[1]) >= ${MAX_QUEUED} then return 0 end
redis.call('SADD', KEYS[1], ARGV[1])
return 1`;
const INSPECT = `
local life = redis.call('GET', KEYS[1])
if not life then
  life = ARGV[1]
  redis.call('PERSIST', KEYS[1])
  redis.call('SET', KEYS[1], life)
end
return {life, redis.call('SCARD', KEYS[2])}`;
/** SISMEMBER, from commands that an existing ACL allows. */
const QUEUED = `
return redis.call('SREM', KEYS[1], ARGV[1]) == 1 and redis.call('SADD', KEYS[1], ARGV[1]) or 0`;

/** Whose journal a primary follows, and how far. It is replicated after the entries' effects, so it is never ahead. */
export interface Position extends Identity {
  /** The number up to which the primary holds every entry. */
  applied: number;
  appliedAt: number;
  /** Set until the records have been compared with Postgres, which may lack what has happened since this time. */
  doubtfulSince?: number;
  /** When Postgres was last found to have lost commits. */
  lossFoundAt?: number;
}

/** `applied` is the position as release 0.1.0 reads and writes it. That release passes over selections. */
type Name = 'position' | 'applied' | 'in-use' | 'highest-id' | 'queue' | 'life';

const keyOf = ({ tag }: Primary, name: Name) => `hufu:journal:{${tag}}:${name}`;

function get(primary: Primary, name: Name): Promise<string | null> {
  const key = keyOf(primary, name);
  return primary.run(key, (client) => client.get(key));
}

function evaluate(primary: Primary, script: string, name: Name, ...values: (string | number)[]): Promise<unknown> {
  const key = keyOf(primary, name);
  return primary.run(key, (client) => client.eval(script, 1, key, ...values));
}

export async function readPosition(primary: Primary): Promise<Position | undefined> {
  const text = await get(primary, 'position');
  if (text === null) return undefined;
  const { format, ...position } = JSON.parse(text);
  if (format !== FORMAT) throw new Error(`the journal position has format ${format}, and this release reads ${FORMAT}`);
  return position;
}

/** False if another server has moved it first. So servers never undo each other's work. */
export async function movePosition(primary: Primary, from: Position | undefined, to: Position): Promise<boolean> {
  const encode = (position: Position) => JSON.stringify({ format: FORMAT, ...position });
  const moved = (await evaluate(primary, SWAP, 'position', from ? encode(from) : '', encode(to))) === 1;
  if (moved) await evaluate(primary, SET, 'applied', to.applied);
  return moved;
}

export async function readOldPosition(primary: Primary): Promise<number | undefined> {
  const value = await get(primary, 'applied');
  return value === null ? undefined : Number(value);
}

/** Whether some server has just reached the Postgres that the position names. */
export async function isInUse(primary: Primary): Promise<boolean> {
  return (await get(primary, 'in-use')) !== null;
}

export async function markInUse(primary: Primary): Promise<void> {
  await evaluate(primary, SET, 'in-use', 1, 'PX', IN_USE_FOR);
}

/** The highest user id that Postgres is known to have given out. */
export async function readHighestId(primary: Primary): Promise<number> {
  return Number(await get(primary, 'highest-id'));
}

export async function raiseHighestId(primary: Primary, id: number): Promise<void> {
  await evaluate(primary, RAISE, 'highest-id', id);
}

/** Keeps an entry until Postgres is back. False if the queue is full. */
export async function enqueue(primary: Primary, entry: string): Promise<boolean> {
  return (await evaluate(primary, ENQUEUE, 'queue', entry)) === 1;
}

export async function queued(primary: Primary, entry: string): Promise<boolean> {
  return (await evaluate(primary, QUEUED, 'queue', entry)) === 1;
}

/** False if it was not there. */
export async function unqueue(primary: Primary, entry: string): Promise<boolean> {
  const key = keyOf(primary, 'queue');
  return (await primary.run(key, (client) => client.srem(key, entry))) === 1;
}

export function queueLength(primary: Primary): Promise<number> {
  const key = keyOf(primary, 'queue');
  return primary.run(key, (client) => client.scard(key));
}

/** `life` is a random value that lasts until the primary is emptied. */
export async function inspectQueue(primary: Primary): Promise<{ life: string; length: number }> {
  const keys = [keyOf(primary, 'life'), keyOf(primary, 'queue')] as const;
  const reply = await primary.run(keys[0], (client) => client.eval(INSPECT, 2, ...keys, randomUUID()));
  const [life, length] = reply as [string, number];
  return { life, length };
}

/** Hands the queued entries to `deliver`, a page at a time, and drops each page only once that has succeeded. */
export async function dequeue(primary: Primary, page: number, deliver: (entries: string[]) => Promise<void>) {
  const key = keyOf(primary, 'queue');
  for (let more = true; more; ) {
    const entries = await primary.run(key, (client) => client.srandmember(key, page));
    if (entries.length === 0) return;
    await deliver(entries);
    await primary.run(key, (client) => client.srem(key, entries));
    more = entries.length === page;
  }
}
