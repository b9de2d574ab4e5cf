import { sql } from 'kysely';
import { UsageError } from '../../protocol/errors.js';
import { READ_ONLY_ADVICE, UTF8_ADVICE } from '../../server/database/advice.js';
import { requireSchema } from '../../server/database/migrate.js';
import { BULK_CONNECTIONS } from '../../server/database/postgres.js';
import { requirePrivileges } from '../../server/database/privileges.js';
import type { Sql } from '../../server/database/schema.js';
import type { Outcome } from './findings.js';

const OLDEST_TESTED = 15;

interface Facts {
  version: string;
  role: string;
  database: string;
  encoding: string;
  readOnly: boolean;
  /** The tightest of the limits on the server, the database and the role. */
  connections: number;
}

export async function checkPostgres(db: Sql, poolSize: number): Promise<Outcome> {
  const { rows } = await sql<Facts>`
    select split_part(current_setting('server_version'), ' ', 1) as version, rolname as role, datname as database,
      current_setting('server_encoding') as encoding, current_setting('transaction_read_only')::boolean as "readOnly",
      least(current_setting('max_connections')::int, nullif(datconnlimit, -1), nullif(rolconnlimit, -1)) as connections
    from pg_database, pg_roles where datname = current_database() and rolname = current_user`.execute(db);
  const { version, role, database, encoding, readOnly, connections } = rows[0] as Facts;
  if (readOnly) throw new UsageError('Postgres is read-only', READ_ONLY_ADVICE);

  const needed = poolSize + BULK_CONNECTIONS;
  return {
    saw: `version ${version}, database ${database}, role ${role}`,
    warnings: [
      Number.parseInt(version, 10) < OLDEST_TESTED && `Hufu is tested on Postgres ${OLDEST_TESTED}; upgrade this one`,
      encoding !== 'UTF8' && `the database's encoding is ${encoding}; ${UTF8_ADVICE}`,
      connections < needed &&
        `each server opens up to ${needed} connections, but Postgres allows ${connections}; ` +
          'raise the limit, or lower DATABASE_POOL_SIZE',
    ],
  };
}

export async function checkSchema(db: Sql): Promise<Outcome> {
  await requireSchema(db);
  return { saw: 'every migration is applied' };
}

export async function checkPrivileges(db: Sql): Promise<Outcome> {
  await requirePrivileges(db);
  return { saw: 'the role may read and write the tables' };
}
