import type { Registry } from 'prom-client';
import { type Clock, MINUTE, SECOND } from '../runtime/clock.js';
import { withDeadline } from '../runtime/deadline.js';
import { Resources, type Service } from '../runtime/lifecycle.js';
import type { Logger } from '../runtime/logger.js';
import { createRegistry } from '../runtime/metrics.js';
import { startOpsServer } from '../runtime/ops-server.js';
import { repeat } from '../runtime/repeat.js';
import { StoreClock } from '../runtime/store-clock.js';
import { REAL_TIMING, type Timing } from '../runtime/timing.js';
import { followRoles } from './access/role-follower.js';
import { assemble } from './assemble.js';
import type { Database } from './database/database.js';
import { requireSchema } from './database/migrate.js';
import { connectPostgres } from './database/postgres.js';
import { pruneDatabase } from './database/prune.js';
import { pruneEvents } from './events/prune.js';
import type { Core } from './grpc/core.js';
import { startGrpcServer } from './grpc/server.js';
import { firstCheckIn } from './history/progress.js';
import { startHistory } from './history/start.js';
import type { ServerSettings } from './settings.js';
import type { LiveStores } from './stores.js';
import { waitForStores } from './wait-for-stores.js';
import { startWebhook } from './webhook/start.js';

export interface ServerOptions {
  settings: ServerSettings;
  logger: Logger;
  /** In place of the stores' clock. */
  clock?: Clock;
  /** In place of this machine's timers, for leases. */
  timing?: Timing;
  /** In place of a connection to DATABASE_URL. Whoever passes it closes it. */
  database?: Database;
  registry?: Registry;
}

export interface RunningServer extends Service {
  port: number;
  opsPort: number;
  core: Core;
  /** Deletes what has outlived its use, as the server does every minute. */
  prune(signal?: AbortSignal): Promise<void>;
}

const OPS_PORT = 9464;
const FINAL_FLUSH_TIMEOUT = 5000;

/** Resolves once the server is ready. Until then its probes answer, and say that it is not. */
export function startServer(options: ServerOptions): Promise<RunningServer> {
  const storeClock = new StoreClock(options.logger);
  const { settings, logger, clock = storeClock.now, timing = REAL_TIMING, registry = createRegistry() } = options;

  return Resources.acquire(async (resources) => {
    let isReady = () => false;
    const ops = await startOpsServer({
      host: settings.HOST,
      port: settings.OPS_PORT ?? OPS_PORT,
      registry,
      isReady: () => isReady(),
    });
    resources.defer(ops.close);

    const database = options.database ?? connectPostgres(settings.DATABASE_URL ?? '', settings.DATABASE_POOL_SIZE);
    if (!options.database) resources.defer(database.close);
    const parts = { settings, database, clock, timing, logger, registry, resources };
    const { core, stores } = await assemble(parts);
    const readClocks = () => storeClock.read(stores.clocks);
    core.metrics.watch('clock_skew_seconds', () => Math.round(storeClock.skew) / SECOND);
    const durable = stores.restorer !== undefined;
    const firstProgress = await waitForStores(settings.HUFU_STARTUP_TIMEOUT, logger, async () => {
      await requireSchema(database.db);
      await core.roles.refresh();
      await stores.probe();
      await readClocks();
      await stores.catchUp();
      return firstCheckIn(database.db, durable);
    });
    stores.start();
    const progress = startHistory({ ...core.history, database, durable, logger, resources }, firstProgress);
    core.metrics.watch('history_sweeping', () => progress().sweep !== null);
    core.metrics.watch('history_behind', () => progress().behind);
    resources.defer(repeat("reading the stores' clocks", SECOND, logger, readClocks).stop);
    const retention = { audit: settings.HUFU_AUDIT_RETENTION, sessionMaxAge: settings.HUFU_SESSION_MAX_AGE };
    // Nothing is deleted unless this machine and the stores both say that its time has come.
    const pruningClock = options.clock ?? (() => Math.min(Date.now(), storeClock.now()));
    const prune = async (signal?: AbortSignal) => {
      await pruneDatabase(database.bulk, retention, pruningClock(), signal);
      await pruneEvents(database.bulk, settings.HUFU_EVENT_RETENTION, pruningClock(), signal);
    };
    startHousekeeping(core, stores, prune, resources);
    startWebhook(parts);

    const grpc = await startGrpcServer(core, settings);
    resources.defer(grpc.close);
    isReady = () => stores.isUp() && !core.roles.isStale;
    const report = async () => grpc.setServing(isReady());
    await report();
    resources.defer(repeat('reporting health', 250, logger, report).stop);

    return {
      port: grpc.port,
      opsPort: ops.port,
      core,
      prune,
      drain() {
        isReady = () => false;
        grpc.setServing(false);
      },
      close: () => resources.release(),
    };
  });
}

function startHousekeeping(core: Core, stores: LiveStores, prune: RunningServer['prune'], resources: Resources): void {
  const { logger, audit, roles, keyCheck, suspensions } = core;
  const tasks = [
    repeat('writing the audit log', 200, logger, () => audit.flush()),
    ...followRoles(roles, stores.redis, logger),
    repeat('noting the use of API keys', 4 * SECOND, logger, () => keyCheck.saveUses()),
    repeat('ending suspensions', SECOND, logger, (signal) => suspensions.sweep(signal)),
    repeat('pruning', MINUTE, logger, prune),
  ];
  resources.defer(async () => {
    const finished = Promise.all(tasks.map(({ stop }) => stop())).then(() =>
      Promise.all([audit.flush(), keyCheck.saveUses().catch(() => {})]),
    );
    await withDeadline(finished, FINAL_FLUSH_TIMEOUT, 'Postgres').catch((error) =>
      logger.error({ error, entries: audit.length }, 'audit entries were lost at shutdown'),
    );
  });
}
