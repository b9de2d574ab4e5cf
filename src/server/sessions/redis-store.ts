import { invalid } from '../../protocol/errors.js';
import type { RedisAccess } from '../redis/primary.js';
import type { LegacyKeys } from './legacy-keys.js';
import { recordExpiry } from './record.js';
import { decodeFields, decodePart, encodeRecord } from './record-format.js';
import { readIfReadable, type SessionStore } from './store.js';

export const RECORD_PATTERN = 'user:*:sessions';

export function recordKey(userId: string): string {
  return `user:${userId}:sessions`;
}

export function userIdOf(key: string): string {
  return key.slice('user:'.length, -':sessions'.length);
}

/**
 * KEYS: the record, then legacy keys.
 * ARGV: the expected version, the new one, the lifetime in ms, 1 for a login, a value and lifetime per legacy key,
 * then the fields.
 *
 * A full Redis refuses a script only at its first write, and only if that could take memory. So a login starts with
 * HSET and is refused, while a logout or refresh starts with HDEL and goes through.
 * The hash is never emptied on the way: if its slot is moving to another shard, Redis would refuse to make it anew.
 * It is sent with EVAL, which leaves nothing for SCRIPT FLUSH or a failover to forget.
 */
const SWAP = `
local version = redis.call('HGET', KEYS[1], 'version') or ''
if version == ARGV[2] or (version == '' and ARGV[3] == '0') then return 1 end
if version ~= ARGV[1] then return 0 end
if ARGV[4] == '1' then redis.call('HSET', KEYS[1], 'version', ARGV[2]) end
local old = redis.call('HKEYS', KEYS[1])
for i = 1, #old do
  if old[i] == 'version' then old[i] = '' end
end
redis.call('HDEL', KEYS[1], '', unpack(old))
for i = 2, #KEYS do
  redis.call('DEL', KEYS[i])
  if ARGV[2 * i + 1] ~= '' then redis.call('SET', KEYS[i], ARGV[2 * i + 1], 'PX', ARGV[2 * i + 2]) end
end
if ARGV[3] == '0' then
  redis.call('DEL', KEYS[1])
else
  redis.call('HSET', KEYS[1], unpack(ARGV, 2 * #KEYS + 3))
  redis.call('PEXPIRE', KEYS[1], ARGV[3])
end
return 1`;

/** Keeps each record in one hash, so Verify is one read and Cluster needs no hash tags. */
export function createRedisStore(redis: RedisAccess, legacy?: LegacyKeys): SessionStore {
  async function readKey(userId: string) {
    const key = recordKey(userId);
    return decodeFields(userId, await redis.run(key, (client) => client.hgetall(key)));
  }

  return {
    async read(userId) {
      const stored = await readKey(userId);
      return stored && legacy ? { ...stored, record: await legacy.inspect(redis, stored.record) } : stored;
    },

    async readOne(userId, sessionId) {
      const key = recordKey(userId);
      const [user, row = null] = await redis.run(key, (client) => client.hmget(key, 'user', sessionId));
      if (!user) return undefined;
      const record = decodePart(userId, user, sessionId, row);
      return legacy ? legacy.inspect(redis, record) : record;
    },

    async swap(previous, next, now) {
      const { record, writes } = (await legacy?.plan(previous?.record, next.record, now)) ?? { ...next, writes: [] };
      const key = recordKey(record.user.id);
      const known = new Set(previous?.record.sessions.map(({ id }) => id));
      const keysAndArguments = [
        key,
        ...writes.map((write) => write.key),
        previous?.version ?? '',
        next.version,
        Math.max(0, Math.ceil(recordExpiry(record) - now)),
        record.sessions.some(({ id }) => !known.has(id)) ? 1 : 0,
        ...writes.flatMap(({ value, lifetime }) => [value, lifetime]),
        ...Object.entries(encodeRecord(record, next.version)).flat(),
      ];
      return (await redis.run(key, (client) => client.eval(SWAP, 1 + writes.length, ...keysAndArguments))) === 1;
    },

    readCopy: legacy && ((userId, session) => legacy.readCopy(redis, userId, session)),

    async scan(cursor) {
      const [, shard, position] = /^(\d+):(\d{1,19})$/.exec(cursor || '0:0') ?? [];
      const shards = redis.shardKeys();
      const shardKey = shards[Number(shard)];
      if (shardKey === undefined || position === undefined)
        throw invalid('page_token', 'malformed', 'is not one of ours');
      const [next, keys] = await redis.run(shardKey, (client) =>
        client.scan(position, 'MATCH', RECORD_PATTERN, 'COUNT', 200, 'TYPE', 'hash'),
      );
      const found = await Promise.all(keys.map((key) => readIfReadable({ read: readKey }, userIdOf(key))));
      const nextShard = Number(shard) + (next === '0' ? 1 : 0);
      return {
        records: found.flatMap((stored) => stored?.record ?? []),
        cursor: nextShard < shards.length ? `${nextShard}:${next}` : '',
      };
    },
  };
}
