import type { Logger } from '../../runtime/logger.js';
import { type Repeating, repeat } from '../../runtime/repeat.js';
import type { RedisAccess } from '../redis/primary.js';
import type { RoleCatalog } from './role-catalog.js';

/** Two of these and the catalog's lease from Redis must add up to well under 2 seconds. */
const INTERVAL = 250;

/** Keeps the higher version, and returns it. PERSIST changes nothing, but a full Redis checks only the first write. */
const RAISE = `
local held = redis.call('GET', KEYS[1])
if (tonumber(held) or -1) >= tonumber(ARGV[1]) then return held end
redis.call('PERSIST', KEYS[1])
redis.call('SET', KEYS[1], ARGV[1])
return ARGV[1]`;

/**
 * Keeps the catalog confirmed. A server that cannot reach Postgres learns from Redis whether another server has seen
 * a change. The two run apart, so that a store that hangs does not hold up the other.
 */
export function followRoles(catalog: RoleCatalog, redis: RedisAccess | undefined, logger: Logger): Repeating[] {
  // This is also how a server learns that Postgres is back.
  const reloading = repeat('reloading roles', INTERVAL, logger, async () => void (await catalog.refresh()));
  if (!redis) return [reloading];
  return [
    reloading,
    repeat('sharing the role version through Redis', INTERVAL, logger, () => shareVersion(catalog, redis)),
  ];
}

/** Tells every primary, each time, since any of them may have lost the key. One response is enough. */
async function shareVersion(catalog: RoleCatalog, redis: RedisAccess): Promise<void> {
  const askedAt = performance.now();
  const exchanges = redis.shardKeys().map(async (shard) => {
    const key = `hufu:roles:${shard}`;
    const held = await redis.run(key, (client) => client.eval(RAISE, 1, key, catalog.latestVersion));
    catalog.hear(Number(held), askedAt);
  });
  await Promise.any(exchanges).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
}
