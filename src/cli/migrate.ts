import { sql } from 'kysely';
import { HOUR } from '../runtime/clock.js';
import { createLogger } from '../runtime/logger.js';
import { type Environment, readSettings } from '../runtime/settings/read.js';
import { migrate, migrateAhead } from '../server/database/migrate.js';
import { connectPostgres } from '../server/database/postgres.js';
import { SERVER_SETTINGS } from '../server/settings.js';
import { waitForStores } from '../server/wait-for-stores.js';

export const MIGRATE_SETTINGS = {
  DATABASE_URL: SERVER_SETTINGS.DATABASE_URL,
  // Whoever runs the command by hand wants to hear of a wrong URL at once.
  HUFU_STARTUP_TIMEOUT: { ...SERVER_SETTINGS.HUFU_STARTUP_TIMEOUT, default: undefined },
};

export async function migrateCommand(environment: Environment): Promise<void> {
  const { DATABASE_URL = '', HUFU_STARTUP_TIMEOUT } = readSettings(MIGRATE_SETTINGS, environment, (set) => [
    !set.DATABASE_URL && 'DATABASE_URL is required',
  ]);
  const applied = await migratePostgres(DATABASE_URL, HUFU_STARTUP_TIMEOUT);
  console.log(applied.length > 0 ? `Applied ${applied.join(', ')}.` : 'The schema is up to date.');
}

/** Waits up to `patience` for a Postgres that is still starting. */
export async function migratePostgres(url: string, patience = 0): Promise<string[]> {
  const database = connectPostgres(url, 1, HOUR);
  try {
    const connect = async () => void (await sql`select 1`.execute(database.bulk));
    if (patience > 0) await waitForStores(patience, createLogger('warn'), connect);
    await migrateAhead(database.bulk);
    return await migrate(database.bulk);
  } finally {
    await database.close();
  }
}
