import { createLogger } from '../runtime/logger.js';
import type { Environment } from '../runtime/settings/read.js';
import { readServerSettings } from '../server/settings.js';
import { startServer } from '../server/start.js';
import { serveUntilSignal } from './signals.js';

export async function serve(environment: Environment): Promise<void> {
  const settings = readServerSettings(environment);
  const logger = createLogger(settings.LOG_LEVEL);
  const server = await startServer({ settings, logger });
  serveUntilSignal(server, settings.HUFU_SHUTDOWN_DELAY, logger);
  logger.info({ port: server.port, opsPort: server.opsPort }, 'ready');
}
