import { type Environment, readSettings } from '../../runtime/settings/read.js';
import { connectPostgres } from '../../server/database/postgres.js';
import { postgresTime } from '../../server/database/time.js';
import { connectRedis } from '../../server/redis/connect.js';
import { usesRedis } from '../../server/redis/settings.js';
import { redisTime } from '../../server/redis/time.js';
import { SERVER_SECTIONS } from '../../server/settings.js';
import { checkBreachList, checkDefaultRoles } from './accounts.js';
import { checkClock } from './clock.js';
import type { Findings } from './findings.js';
import { checkHistory } from './history.js';
import { checkPostgres, checkPrivileges, checkSchema } from './postgres.js';
import { checkOwner, checkRedis, checkShards } from './redis.js';
import { checkServerSettings } from './settings.js';

/** Goes through a server's start, up to its first write. One store is checked even if the other has failed. */
export async function checkServer(findings: Findings, environment: Environment): Promise<void> {
  const {
    defaultRoles = [],
    breachFile,
    durable = false,
  } = (await findings.check('server settings', () => checkServerSettings(environment))) ?? {};
  if (breachFile) await findings.check('breached passwords', () => checkBreachList(breachFile));
  const settings = storeSettings(environment);
  if (!settings?.DATABASE_URL) return findings.skip('stores');

  const { bulk: db, close } = connectPostgres(settings.DATABASE_URL, 1);
  const postgres = await findings.check('postgres', () => checkPostgres(db, settings.DATABASE_POOL_SIZE));
  await findings.checkIf(postgres, 'postgres clock', () => checkClock(() => postgresTime(db)));
  const migrated = await findings.checkIf(postgres, 'postgres schema', () => checkSchema(db));
  const granted = await findings.checkIf(migrated, 'postgres privileges', () => checkPrivileges(db));
  if (defaultRoles.length > 0)
    await findings.checkIf(granted, 'default roles', () => checkDefaultRoles(db, defaultRoles));

  if (granted) await findings.check('sessions', () => checkHistory(db, usesRedis(settings), durable));

  if (usesRedis(settings)) {
    const topology = connectRedis(settings, () => {});
    const redis = await findings.check('redis', () => checkRedis(topology, settings, durable));
    await findings.checkIf(redis, 'redis shards', () => checkShards(topology));
    await findings.checkIf(redis, 'redis clock', () => checkClock(() => redisTime(topology)));
    await findings.checkIf(redis && granted, 'redis owner', () => checkOwner(topology, db));
    topology.close();
  }
  await close();
}

/** A mistake in some other setting does not keep the stores from being checked. One in these is reported already. */
function storeSettings(environment: Environment) {
  try {
    return readSettings(SERVER_SECTIONS.stores, environment);
  } catch {
    return undefined;
  }
}
