import { sql } from 'kysely';
import { HIGHEST_ID } from '../accounts/names.js';
import type { Sql } from '../database/schema.js';

/** Three answers to "is this the same Postgres?", each narrower than the one before. None needs a privilege. */
export interface Identity {
  /** When the schema was first made. A dump carries it along. */
  installation: string;
  /** Object ids, which a standby shares and a restored dump does not. */
  database: string;
  /** When Postgres was started. A failover changes it, and a clone has its own. */
  process: string;
}

/** How far a Postgres has got. */
export interface Head {
  identity: Identity;
  /** The last journal number that was given out. */
  last: number;
  highestId: number;
  isStandby: boolean;
}

export async function readHead(db: Sql): Promise<Head> {
  const { rows } = await sql<Identity & { last: string; highest: string; standby: boolean }>`
    select
      (select timestamp::text from hufu_migrations where name = '0001-initial') as installation,
      concat_ws('/', oid, 'users'::regclass::oid, 'journal'::regclass::oid) as database,
      extract(epoch from pg_postmaster_start_time())::text as process,
      (select value from counters where name = 'journal') as last,
      ${HIGHEST_ID} as highest,
      pg_is_in_recovery() as standby
    from pg_database where datname = current_database()`.execute(db);
  const { last, highest, standby, ...identity } = rows[0] as (typeof rows)[number];
  return { identity, last: Number(last), highestId: Number(highest), isStandby: standby };
}
