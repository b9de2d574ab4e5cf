import { describe, inject } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { createDatabase } from './postgres.js';
import { lacks } from './programs.js';
import { startRedis } from './redis.js';

const STORES = ['embedded', 'postgres', 'redis'];

function unavailable(store) {
  return store !== 'embedded' && lacks('postgres', ...(store === 'redis' ? ['redis'] : []));
}

/** Declares the same tests for each of the three set-ups. */
export function describeStores(title, tests) {
  for (const store of STORES) describe.skipIf(unavailable(store))(`${title} on the ${store} store`, () => tests(store));
}

/** Redis where it can be had, for tests that hold on any store. */
export const BEST_STORE = STORES.findLast((store) => !unavailable(store));

/** A migrated database of its own and, for `redis`, a Redis of its own; `env` holds the settings that name them. */
export async function startStores(store) {
  const DATABASE_URL = await createDatabase(inject('postgresUrl'));
  await migratePostgres(DATABASE_URL);
  const redis = store === 'redis' ? await startRedis() : undefined;
  return { redis, env: { DATABASE_URL, REDIS_URL: redis?.url }, stop: async () => redis?.stop() };
}
