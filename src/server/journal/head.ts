import { sql } from 'kysely';
import { HIGHEST_ID } from '../accounts/ids.js';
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

/** The identity of a Postgres, and its latest journal number and user id. */
export interface Head {
  identity: Identity;
  /** The last journal number that was given out. */
  last: number;
  highestId: number;
  /** Whether `highestId` has been compared with Redis since this Postgres started. */
  idsChecked: boolean;
  isStandby: boolean;
}

export async function readHead(db: Sql): Promise<Head> {
  const { rows } = await sql<Identity & { last: string; highest: string; checked: string; standby: boolean }>`
    select
      (select timestamp::text from hufu_migrations where name = '0001-initial') as installation,
      concat_ws('/', oid, 'users'::regclass::oid, 'journal'::regclass::oid) as database,
      extract(epoch from pg_postmaster_start_time())::text as process,
      (select value from counters where name = 'journal') as last,
      ${HIGHEST_ID} as highest,
      (select checked_on from reserved_ids) as checked,
      pg_is_in_recovery() as standby
    from pg_database where datname = current_database()`.execute(db);
  const { last, highest, checked, standby, ...identity } = rows[0] as (typeof rows)[number];
  return {
    identity,
    last: Number(last),
    highestId: Number(highest),
    idsChecked: checked === nameOf(identity),
    isStandby: standby,
  };
}

export async function reserveIds(db: Sql, upTo: number, checkedOn: Identity): Promise<void> {
  await sql`update reserved_ids set highest = greatest(highest, ${upTo}), checked_on = ${nameOf(checkedOn)}`.execute(
    db,
  );
}

export const isSame = (a: Identity, b: Identity) => a.installation === b.installation && nameOf(a) === nameOf(b);

const nameOf = ({ database, process }: Identity) => `${database} ${process}`;
