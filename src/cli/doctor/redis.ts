import { SECOND } from '../../runtime/clock.js';
import { createLogger } from '../../runtime/logger.js';
import type { Sql } from '../../server/database/schema.js';
import { checkBinding } from '../../server/journal/binding.js';
import { type Info, readPrimaryInfo, versionOf, warningsOf } from '../../server/redis/info.js';
import type { Topology } from '../../server/redis/primary.js';
import { probeRedis } from '../../server/redis/probe.js';
import type { RedisSettings } from '../../server/redis/settings.js';
import { requireOneShard, SHARDS_UNKNOWN } from '../../server/redis/shards.js';
import { waitForStores } from '../../server/wait-for-stores.js';
import type { Outcome } from './findings.js';

/** Long enough for one attempt to connect to time out, and so to name its cause. */
const PATIENCE = 3 * SECOND;

export async function checkRedis(topology: Topology, settings: RedisSettings, durable: boolean): Promise<Outcome> {
  await waitForStores(PATIENCE, createLogger('silent'), () => probeRedis(topology, settings));
  const primaries = await Promise.all(topology.primaries().map(readPrimaryInfo));
  const versions = new Set(primaries.map(versionOf));
  const place = primaries.length > 1 ? ` on all ${primaries.length} primaries` : '';
  return {
    saw: `${[...versions].join(' and ')}; every command and key is allowed${place}`,
    warnings: primaries.flatMap((info) => risks(info, durable)),
  };
}

function risks(info: Info, durable: boolean): (string | false)[] {
  const limit = Number(info('maxmemory'));
  const survives = durable || info('aof_enabled') !== '0' || info('connected_slaves') !== '0';
  return [
    ...warningsOf(info),
    limit > 0 && Number(info('used_memory')) > 0.9 * limit && 'over 90% of maxmemory is used; raise it, or logins fail',
    !survives && 'a crash would sign users out, because there is no AOF and no replica; set `appendonly yes`',
  ];
}

/** A proxy that passes everything on looks like Redis itself, so the line also says what it cannot rule out. */
export async function checkShards(topology: Topology): Promise<Outcome> {
  const known = await Promise.all(
    topology.primaries().map(async (primary) => requireOneShard(primary, await readPrimaryInfo(primary), topology)),
  );
  if (!known.every(Boolean)) return { warnings: [SHARDS_UNKNOWN] };
  return { saw: 'one per address; Hufu cannot see a proxy that reads from replicas or hides a failover' };
}

export async function checkOwner(topology: Topology, db: Sql): Promise<Outcome> {
  const bound = await Promise.all(topology.primaries().map((primary) => checkBinding(primary, db)));
  return {
    saw: bound.every(Boolean) ? 'it belongs to this database' : 'none is recorded; the first server to start checks it',
  };
}
