import { execFileSync } from 'node:child_process';
import { inject } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { findProgram } from './host.js';
import { createDatabase } from './postgres.js';

export const dump = (env) => execFileSync(findProgram('pg_dump'), ['--format=custom', `--dbname=${env.DATABASE_URL}`]);

/** Restores a dump into a new database and migrates that. Returns the settings with its URL. */
export async function restore(env, backup) {
  const DATABASE_URL = await createDatabase(inject('postgresUrl'));
  const flags = ['--no-owner', '--single-transaction', `--dbname=${DATABASE_URL}`];
  execFileSync(findProgram('pg_restore'), flags, { input: backup });
  await migratePostgres(DATABASE_URL);
  return { ...env, DATABASE_URL };
}
