import { readGatewaySettings } from '../../gateway/settings.js';
import { startGateway } from '../../gateway/start.js';
import { createLogger } from '../runtime/logger.js';
import type { Environment } from '../runtime/settings/read.js';
import { serveUntilSignal } from './signals.js';

export async function gateway(environment: Environment): Promise<void> {
  const settings = readGatewaySettings(environment);
  const logger = createLogger(settings.LOG_LEVEL);
  const running = await startGateway({ settings, logger });
  serveUntilSignal(running, settings.HUFU_SHUTDOWN_DELAY, logger);
  logger.info({ port: running.port, opsPort: running.opsPort, target: settings.HUFU_GRPC_TARGET }, 'ready');
}
