import { Migrator, sql } from 'kysely';
import { UsageError } from '../../protocol/errors.js';
import { MIGRATIONS } from './migrations/index.js';
import type { Sql } from './schema.js';

const TABLE = 'hufu_migrations';

/** Applies what is missing and returns its names. A lock makes it safe to run twice at once. */
export async function migrate(db: Sql): Promise<string[]> {
  // Kysely would call a schema from a later release corrupt.
  if ((await pendingMigrations(db)).length === 0) return [];
  const migrator = new Migrator({
    db,
    provider: { getMigrations: async () => MIGRATIONS },
    migrationTableName: TABLE,
    migrationLockTableName: `${TABLE}_lock`,
  });
  const { error, results = [] } = await migrator.migrateToLatest();
  if (error) throw error;
  return results.map(({ migrationName }) => migrationName);
}

/** A newer schema passes, so that an upgrade can migrate first and can be rolled back. */
export async function requireSchema(db: Sql): Promise<void> {
  const pending = await pendingMigrations(db);
  if (pending.length > 0) throw new UsageError(`the database schema lacks ${pending.join(', ')}; run \`hufu migrate\``);
}

async function pendingMigrations(db: Sql): Promise<string[]> {
  const table = await sql<{ found: boolean }>`select to_regclass(${TABLE}) is not null as found`.execute(db);
  const applied = table.rows[0]?.found
    ? (await sql<{ name: string }>`select name from ${sql.table(TABLE)}`.execute(db)).rows
    : [];
  return Object.keys(MIGRATIONS).filter((name) => !applied.some((row) => row.name === name));
}
