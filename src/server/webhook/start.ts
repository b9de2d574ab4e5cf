import { Counter, type Registry } from 'prom-client';
import type { Clock } from '../../runtime/clock.js';
import type { Resources } from '../../runtime/lifecycle.js';
import type { Logger } from '../../runtime/logger.js';
import { watchGauge } from '../../runtime/metrics.js';
import { repeat } from '../../runtime/repeat.js';
import type { Values } from '../../runtime/settings/read.js';
import type { Timing } from '../../runtime/timing.js';
import type { Database } from '../database/database.js';
import { createLagReader } from './lag.js';
import { OUTCOMES, Receiver } from './receiver.js';
import { Sender } from './sender.js';
import type { WEBHOOK_SETTINGS } from './settings.js';

interface WebhookParts {
  settings: Values<typeof WEBHOOK_SETTINGS>;
  database: Database;
  clock: Clock;
  timing: Timing;
  logger: Logger;
  registry: Registry;
  resources: Resources;
}

const POLL_INTERVAL = 250;

/** Posts the events in the background, if the settings name a webhook. Without one, its metrics stay at 0. */
export function startWebhook({ settings, database, clock, timing, logger, registry, resources }: WebhookParts): void {
  const { HUFU_WEBHOOK_URL: url, HUFU_WEBHOOK_SECRET: key } = settings;
  const deliveries = new Counter({
    name: 'hufu_webhook_deliveries_total',
    help: 'Posts to the webhook, by outcome.',
    labelNames: ['outcome'],
    registers: [registry],
  });
  for (const outcome of OUTCOMES) deliveries.inc({ outcome }, 0);
  watchGauge(
    registry,
    'hufu_webhook_lag_seconds',
    'How long the oldest message that the webhook has not accepted has waited.',
    url ? createLagReader(database, clock) : () => 0,
  );
  if (!url || !key) return;

  const receiver = new Receiver(url, key, clock);
  const count = (outcome: string) => deliveries.inc({ outcome });
  // Not the pool for bulk work, which an import can fill for longer than the lease lasts.
  const sender = new Sender({ db: database.db, receiver, clock, timing, logger, count });
  const sending = repeat('sending events to the webhook', POLL_INTERVAL, logger, (signal) => sender.run(signal));
  resources.defer(async () => {
    await sending.stop();
    receiver.close();
    await sender.release().catch((error) => logger.warn({ error }, "the webhook's lease is left to expire"));
  });
}
