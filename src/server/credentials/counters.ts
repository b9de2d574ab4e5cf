import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import type { RedisAccess } from '../redis/primary.js';

export interface Count {
  count: number;
  /** When the window ends. */
  until: number;
}

/** Fixed-window counters that all replicas share. A window opens with its first hit, by the caller's clock. */
export interface Counters {
  read(keys: string[]): Promise<(Count | undefined)[]>;
  hit(key: string, window: number, now: number): Promise<Count>;
  /** Makes the same write as a hit, and so fails whenever a hit would, but counts nothing and opens no window. */
  touch(key: string, now: number): Promise<Count>;
  reset(key: string): Promise<void>;
  /** Lets `keysUnder` find the counter `<group>@<member>`, which has just been hit. */
  enlist(group: string, member: string, window: number, now: number): Promise<void>;
  /** The keys of a group's counters. It may include some whose window has closed. */
  keysUnder(group: string, window: number, now: number): Promise<string[]>;
}

/** A user's limit stops the counting at far fewer addresses, unless it is set very high. */
const MAX_MEMBERS = 1000;

/** Adds to the open window, or else opens one that lasts `until`. */
type Add = (key: string, amount: number, until: number, now: number) => Promise<Count>;

function writingWith(add: Add): Pick<Counters, 'hit' | 'touch'> {
  return {
    hit: (key, window, now) => add(key, 1, Math.floor(now) + window, Math.floor(now)),
    touch: (key, now) => add(key, 0, 0, Math.floor(now)),
  };
}

export function createSqlCounters(db: Sql): Counters {
  const toCount = (row: { count: number; expires_at: Date }) => ({ count: row.count, until: row.expires_at.getTime() });
  return {
    async read(keys) {
      const rows = await db.selectFrom('throttles').selectAll().where('key', 'in', keys).execute();
      return keys.map((key) => rows.filter((row) => row.key === key).map(toCount)[0]);
    },
    ...writingWith(async (key, amount, until, now) => {
      const open = sql`throttles.expires_at > ${new Date(now)}`;
      const row = await db
        .insertInto('throttles')
        .values({ key, count: amount, expires_at: new Date(until) })
        .onConflict((conflict) =>
          conflict.column('key').doUpdateSet({
            count: sql`excluded.count + case when ${open} then throttles.count else 0 end`,
            expires_at: sql`case when ${open} then throttles.expires_at else excluded.expires_at end`,
          }),
        )
        .returningAll()
        .executeTakeFirstOrThrow();
      return toCount(row);
    }),
    async reset(key) {
      await db.deleteFrom('throttles').where('key', '=', key).execute();
    },
    enlist: () => Promise.resolve(),
    async keysUnder(group, _window, now) {
      const rows = await db
        .selectFrom('throttles')
        .select('key')
        // "A" follows "@".
        .where((where) => where.between('key', `${group}@`, `${group}A`))
        .where('expires_at', '>', new Date(now))
        .orderBy('count', 'desc')
        .limit(MAX_MEMBERS)
        .execute();
      return rows.map(({ key }) => key).filter((key) => key.startsWith(`${group}@`));
    },
  };
}

/**
 * The value is `<count>:<until>`. ARGV: the amount, the window's end if it opens now, and now.
 * It writes by PEXPIRE first, which gets it past a full Redis: guesses must not go uncounted then.
 */
const ADD = `
local count, ends = string.match(redis.call('GET', KEYS[1]) or '', '^(%d+):(%d+)$')
if not count or tonumber(ends) <= tonumber(ARGV[3]) then count, ends = 0, ARGV[2] end
local value, lifetime = (count + ARGV[1]) .. ':' .. ends, math.max(1, ends - ARGV[3])
redis.call('PEXPIRE', KEYS[1], lifetime)
redis.call('SET', KEYS[1], value, 'PX', lifetime)
return value`;

const ENLIST = `
redis.call('PEXPIRE', KEYS[1], ARGV[2])
redis.call('SADD', KEYS[1], ARGV[1])
return redis.call('PEXPIRE', KEYS[1], ARGV[2])`;

export function createRedisCounters(redis: RedisAccess): Counters {
  const named = (key: string) => `hufu:throttle:${key}`;
  /** Each window of time has a set of its own, so that an attack that never ends fills none. */
  const setAt = (group: string, window: number, time: number) => named(`members:${Math.floor(time / window)}:${group}`);
  function toCount(value: unknown): Count {
    const [count = 0, until = 0] = String(value).split(':').map(Number);
    return { count, until };
  }
  return {
    read: (keys) =>
      Promise.all(
        keys.map(named).map(async (key) => {
          const value = await redis.run(key, (client) => client.get(key));
          return value === null ? undefined : toCount(value);
        }),
      ),
    ...writingWith(async (key, amount, until, now) =>
      toCount(await redis.run(named(key), (client) => client.eval(ADD, 1, named(key), amount, until, now))),
    ),
    async reset(key) {
      await redis.run(named(key), (client) => client.del(named(key)));
    },
    async enlist(group, member, window, now) {
      const key = setAt(group, window, now);
      await redis.run(key, (client) => client.eval(ENLIST, 1, key, member, 2 * window));
    },
    async keysUnder(group, window, now) {
      const sets = [now, now - window].map((time) => setAt(group, window, time));
      const members = await Promise.all(
        sets.map((key) => redis.run(key, (client) => client.srandmember(key, MAX_MEMBERS))),
      );
      return [...new Set(members.flat())].map((member) => `${group}@${member}`);
    },
  };
}
