import { unavailable } from '../protocol/errors.js';
import type { Clock } from '../runtime/clock.js';
import type { Resources } from '../runtime/lifecycle.js';
import type { Logger } from '../runtime/logger.js';
import { repeat } from '../runtime/repeat.js';
import { type Counters, createRedisCounters, createSqlCounters } from './credentials/counters.js';
import type { Database } from './database/database.js';
import type { ServerMetrics } from './grpc/metrics.js';
import { JournalFollower } from './journal/follower.js';
import { createRedisJournal, createSqlJournal } from './journal/journals.js';
import { queueLength } from './journal/redis-state.js';
import { connectRedis } from './redis/connect.js';
import type { RedisAccess } from './redis/primary.js';
import { trustedAccess } from './redis/trusted.js';
import type { LegacyKeys } from './sessions/legacy-keys.js';
import { createRedisStore } from './sessions/redis-store.js';
import type { Journal } from './sessions/sessions.js';
import { createSqlStore } from './sessions/sql-store.js';
import type { SessionStore } from './sessions/store.js';
import type { ServerSettings } from './settings.js';

/** Where sessions and throttles live. */
export interface LiveStores {
  store: SessionStore;
  journal: Journal;
  counters: Counters;
  redis?: RedisAccess;
  /** Throws while requests could not be served yet. */
  catchUp(): Promise<void>;
  /** Begins the background work. */
  start(): void;
  isUp(): boolean;
}

/** The longest that a change can be missing from a primary that this server trusts. */
const FOLLOW_INTERVAL = 200;

export function openSqlStores(database: Database, clock: Clock): LiveStores {
  return {
    store: createSqlStore(database.db),
    journal: createSqlJournal(clock),
    counters: createSqlCounters(database.db),
    catchUp: () => Promise.resolve(),
    start() {},
    isUp: database.isReachable,
  };
}

export interface RedisStoresOptions {
  settings: ServerSettings;
  database: Database;
  legacy: LegacyKeys | undefined;
  clock: Clock;
  logger: Logger;
  metrics: ServerMetrics;
  resources: Resources;
}

export function openRedisStores(options: RedisStoresOptions): LiveStores {
  const { settings, database, legacy, clock, logger, metrics, resources } = options;
  const { db } = database;
  // A new primary is not left to wait for the next round.
  const topology = connectRedis(settings, () => void follower.follow());
  resources.defer(() => topology.close());
  const follower: JournalFollower = new JournalFollower({ database, topology, legacy, clock, logger });
  const redis = trustedAccess(topology);

  const trusted = () => topology.primaries().filter((primary) => primary.trusted);
  const allTrusted = () => trusted().length > 0 && trusted().length === topology.tags().length;
  metrics.watch('redis_up', allTrusted);
  metrics.watch('journal_queued', async () => {
    const lengths = await Promise.all(trusted().map((primary) => queueLength(primary).catch(() => 0)));
    return lengths.reduce((sum, length) => sum + length, 0);
  });

  function requireCaughtUp(): void {
    if (follower.failure) throw follower.failure;
    if (!allTrusted()) throw unavailable('Redis', topology.lastError());
  }

  /** Waits for no pass, so that a shard that hangs or has much to replay does not hold up the others. */
  async function round(): Promise<void> {
    void follower.follow();
    requireCaughtUp();
  }

  return {
    store: createRedisStore(redis, legacy),
    journal: createRedisJournal(db, topology, clock, logger),
    counters: createRedisCounters(redis),
    redis,
    catchUp: () => follower.follow().then(requireCaughtUp),
    start: () => resources.defer(repeat('following the journal', FOLLOW_INTERVAL, logger, round).stop),
    // With one shard of a Cluster gone, most users can still be served.
    isUp: () => trusted().length > 0,
  };
}
