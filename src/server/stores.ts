import { unavailable } from '../protocol/errors.js';
import type { Clock } from '../runtime/clock.js';
import type { Resources } from '../runtime/lifecycle.js';
import type { Logger } from '../runtime/logger.js';
import { repeat } from '../runtime/repeat.js';
import type { TimeSources } from '../runtime/store-clock.js';
import type { Timing } from '../runtime/timing.js';
import type { IdGuard } from './accounts/ids.js';
import { LostChanges } from './accounts/lost-changes.js';
import type { Users } from './accounts/users.js';
import type { FeedSources } from './caching/feed.js';
import type { Listeners } from './caching/listeners.js';
import { type Counters, createRedisCounters, createSqlCounters } from './credentials/counters.js';
import type { Database } from './database/database.js';
import { postgresTime } from './database/time.js';
import type { ServerMetrics } from './grpc/metrics.js';
import { createArchive } from './history/archive.js';
import { insertEntries } from './journal/entries.js';
import { JournalFollower } from './journal/follower.js';
import { ForeignRedis } from './journal/foreign-redis.js';
import { createIdGuard } from './journal/id-guard.js';
import { createRedisJournal, createSqlJournal } from './journal/journals.js';
import { Keeper } from './journal/keeper.js';
import { createQueues } from './journal/queues.js';
import { queueLength } from './journal/redis-state.js';
import { Succession } from './journal/succession.js';
import { connectRedis } from './redis/connect.js';
import type { RedisAccess } from './redis/primary.js';
import { probeRedis } from './redis/probe.js';
import { redisTime } from './redis/time.js';
import { trustedAccess } from './redis/trusted.js';
import { ignoredUrlParts } from './redis/url-warnings.js';
import type { LegacyKeys } from './sessions/legacy-keys.js';
import { createRedisStore } from './sessions/redis-store.js';
import { type RestoreOutcome, Restorer } from './sessions/restorer.js';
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
  /** With HUFU_DURABLE_SESSIONS. */
  restorer?: Restorer | undefined;
  lostChanges: LostChanges;
  guardIds: IdGuard;
  clocks: TimeSources;
  /** Throws if a store refuses something that Hufu needs. */
  probe(): Promise<void>;
  /** Throws while requests could not be served yet. It is the first to write, and needs the right time. */
  catchUp(): Promise<void>;
  drain: FeedSources['drain'];
  /** Begins the background work. */
  start(): void;
  isUp(): boolean;
}

/** The longest that a change can be missing from a primary that this server trusts. */
const FOLLOW_INTERVAL = 200;

export function openSqlStores(database: Database, listeners: Listeners, clock: Clock): LiveStores {
  const { db } = database;
  const store = createSqlStore(db);
  const journal = createSqlJournal({ db, clock, isPolled: () => listeners.has('polling') });
  return {
    store,
    journal,
    counters: createSqlCounters(db),
    lostChanges: new LostChanges(db, store, journal, clock),
    guardIds: (create) => create(),
    clocks: { Postgres: () => postgresTime(db) },
    probe: () => Promise.resolve(),
    catchUp: () => Promise.resolve(),
    drain: async () => ({ applied: Number.POSITIVE_INFINITY, lossFoundAt: 0 }),
    start() {},
    isUp: database.isReachable,
  };
}

export interface RedisStoresOptions {
  settings: ServerSettings;
  database: Database;
  listeners: Listeners;
  users: Users;
  legacy: LegacyKeys | undefined;
  clock: Clock;
  timing: Timing;
  logger: Logger;
  metrics: ServerMetrics;
  resources: Resources;
}

export function openRedisStores(options: RedisStoresOptions): LiveStores {
  const { settings, database, listeners, users, legacy, clock, timing, logger, metrics, resources } = options;
  const { db } = database;
  for (const warning of ignoredUrlParts(settings)) logger.warn(warning);
  let started = false;
  // A new primary is not left to wait for the next round.
  const topology = connectRedis(settings, () => void (started && follower.follow()));
  resources.defer(() => topology.close());
  const redis = trustedAccess(topology);
  const store = createRedisStore(redis, legacy);
  const keeper = new Keeper({
    queues: createQueues(topology, () => follower.owner),
    isReachable: database.isReachable,
    insert: (entries) => insertEntries(db, entries, clock()),
    timing,
  });
  const archive = createArchive(database, users, keeper, clock);
  const count = (outcome: RestoreOutcome) => metrics.countRestore(outcome);
  const restorer = settings.HUFU_DURABLE_SESSIONS ? new Restorer({ store, archive, clock, count }) : undefined;
  const journal = createRedisJournal({ db, clock, isPolled: () => listeners.has('polling') }, topology, logger, keeper);
  const lostChanges = new LostChanges(db, store, journal, clock);
  const succession = new Succession(database, topology);
  const follower: JournalFollower = new JournalFollower({ ...options, topology, lostChanges, succession });

  const trusted = () => topology.primaries().filter((primary) => primary.trusted);
  const allTrusted = () => trusted().length > 0 && trusted().length === topology.tags().length;
  metrics.watch('redis_up', allTrusted);
  metrics.watch('redis_replaced', () => succession.metReplaced);
  metrics.watch('redis_foreign', () => follower.isRefused);
  metrics.watch('postgres_lost_commits', () => follower.foundLoss);
  metrics.watch('journal_kept', () => keeper.length);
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

  const renewLeases = () => succession.renew();

  return {
    store,
    journal,
    counters: createRedisCounters(redis),
    redis,
    restorer,
    lostChanges,
    guardIds: createIdGuard(db, topology),
    clocks: { Postgres: () => postgresTime(db), Redis: () => redisTime(topology) },
    probe: () => probeRedis(topology, settings),
    async catchUp() {
      await follower.follow();
      const { failure } = follower;
      // No UsageError, which is tried again: a clone that waited would take over at the original's first outage.
      if (failure instanceof ForeignRedis && failure.kind === 'rival') throw new Error(failure.message);
      await renewLeases();
      requireCaughtUp();
    },
    async drain(postgres) {
      const positions = await follower.drain(postgres);
      return {
        applied: Math.min(...positions.map(({ applied }) => applied)),
        lossFoundAt: Math.max(...positions.map(({ lossFoundAt = 0 }) => lossFoundAt)),
      };
    },
    start() {
      started = true;
      resources.defer(repeat('following the journal', FOLLOW_INTERVAL, logger, round).stop);
      resources.defer(repeat('watching for a failover', FOLLOW_INTERVAL, logger, renewLeases).stop);
      startKeeper(keeper, restorer !== undefined, logger, resources);
    },
    // With one shard of a Cluster down, most users can still be served, and a failover will end it. Nothing ends a
    // refusal, and another server may not share it.
    isUp: () => trusted().length > 0 && !succession.isLeftBehind && !follower.isRefused && !follower.foundShards,
  };
}

/** A server that restores nothing keeps its revocations too, since another server may have the setting. */
function startKeeper(keeper: Keeper, restores: boolean, logger: Logger, resources: Resources): void {
  const tasks = [
    repeat('watching for a loss of Redis', FOLLOW_INTERVAL, logger, async () => {
      if (restores || keeper.length > 0) await keeper.watch();
    }),
    repeat('handing in kept revocations', FOLLOW_INTERVAL, logger, () => keeper.deliver()),
  ];
  resources.defer(async () => {
    await Promise.all(tasks.map(({ stop }) => stop()));
    await keeper.deliver().catch((error) => {
      logger.warn({ error, entries: keeper.length }, 'only Redis has these revocations now, so do not restart it');
    });
  });
}
