import { HTTP_SETTINGS, readGatewaySettings } from '../../gateway/settings.js';
import { CONNECTION_SETTINGS } from '../../src/client/settings.js';
import { PROCESS_SETTINGS } from '../../src/runtime/settings/process.js';
import * as server from '../../src/server/settings.js';

const SERVER_TABLES = Object.entries(server).flatMap(([name, table]) => (name.endsWith('_SETTINGS') ? [table] : []));

const KNOWN = {
  serve: Object.assign({}, PROCESS_SETTINGS, ...SERVER_TABLES),
  gateway: { ...PROCESS_SETTINGS, ...CONNECTION_SETTINGS, ...HTTP_SETTINGS },
  migrate: { DATABASE_URL: server.STORE_SETTINGS.DATABASE_URL },
};

/** What the server's secrets hold for others: for admin commands beside it, and for the stores. */
export const FOR_OTHERS = ['HUFU_API_KEY', 'POSTGRES_PASSWORD', 'REDIS_PASSWORD'];

export const readSettingsOf = { serve: server.readServerSettings, gateway: readGatewaySettings };

/** The variables that a command would ignore without a word. */
export function unknownSettings(command, env) {
  return Object.keys(env)
    .filter((name) => !(name in KNOWN[command]))
    .sort();
}
