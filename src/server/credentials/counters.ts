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
  reset(key: string): Promise<void>;
}

export function createSqlCounters(db: Sql): Counters {
  const toCount = (row: { count: number; expires_at: Date }) => ({ count: row.count, until: row.expires_at.getTime() });
  return {
    async read(keys) {
      const rows = await db.selectFrom('throttles').selectAll().where('key', 'in', keys).execute();
      return keys.map((key) => rows.filter((row) => row.key === key).map(toCount)[0]);
    },
    async hit(key, window, now) {
      const open = sql`throttles.expires_at > ${new Date(now)}`;
      const row = await db
        .insertInto('throttles')
        .values({ key, count: 1, expires_at: new Date(now + window) })
        .onConflict((conflict) =>
          conflict.column('key').doUpdateSet({
            count: sql`case when ${open} then throttles.count + 1 else 1 end`,
            expires_at: sql`case when ${open} then throttles.expires_at else excluded.expires_at end`,
          }),
        )
        .returningAll()
        .executeTakeFirstOrThrow();
      return toCount(row);
    },
    async reset(key) {
      await db.deleteFrom('throttles').where('key', '=', key).execute();
    },
  };
}

/**
 * The value is `<count>:<until>`. ARGV: now, and the window's end if it opens now.
 * It writes by GETDEL first, which gets it past a full Redis: guesses must not go uncounted then.
 */
const HIT = `
local count, ends = string.match(redis.call('GETDEL', KEYS[1]) or '', '^(%d+):(%d+)$')
if not count or tonumber(ends) <= tonumber(ARGV[1]) then count, ends = 0, ARGV[2] end
local value = (count + 1) .. ':' .. ends
redis.call('SET', KEYS[1], value, 'PX', ends - ARGV[1])
return value`;

export function createRedisCounters(redis: RedisAccess): Counters {
  const named = (key: string) => `hufu:throttle:${key}`;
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
    async hit(key, window, now) {
      const start = Math.floor(now);
      return toCount(await redis.run(named(key), (client) => client.eval(HIT, 1, named(key), start, start + window)));
    },
    async reset(key) {
      await redis.run(named(key), (client) => client.del(named(key)));
    },
  };
}
