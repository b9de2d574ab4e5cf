import { HTTP_SETTINGS, readGatewaySettings } from '../../gateway/settings.js';
import { MIGRATE_SETTINGS } from '../../src/cli/migrate.js';
import { CONNECTION_SETTINGS } from '../../src/client/settings.js';
import { PROCESS_SETTINGS } from '../../src/runtime/settings/process.js';
import { readServerSettings, SERVER_SETTINGS } from '../../src/server/settings.js';

const KNOWN = {
  serve: SERVER_SETTINGS,
  gateway: { ...PROCESS_SETTINGS, ...CONNECTION_SETTINGS, ...HTTP_SETTINGS },
  migrate: MIGRATE_SETTINGS,
};

/** What the server's secrets hold for others: for admin commands beside it, for Compose and for the stores. */
export const FOR_OTHERS = ['COMPOSE_PROJECT_NAME', 'HUFU_API_KEY', 'POSTGRES_PASSWORD', 'REDIS_PASSWORD'];

export const readSettingsOf = { serve: readServerSettings, gateway: readGatewaySettings };

/** The variables that a command would ignore without a word. */
export function unknownSettings(command, env) {
  return Object.keys(env)
    .filter((name) => !(name in KNOWN[command]))
    .sort();
}
