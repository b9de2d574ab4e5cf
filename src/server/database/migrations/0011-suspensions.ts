import { type Migration, sql } from 'kysely';
import { grantToServers } from '../grants.js';

const STATEMENTS = [
  // A suspended user's state is 'disabled', which the release before this one refuses too. When the suspension ends,
  // the user is enabled only if their revision is `resumes_at_revision`. That release raises the revision alone, so
  // a user whom it may have meant to disable stays so.
  `create table suspensions (
    user_id text collate "C" primary key references users,
    until timestamptz not null,
    reason text not null,
    resumes_at_revision bigint
  )`,
  'create index suspensions_by_end on suspensions (until)',

  // Nor does that release cut a suspension short when it enables the user, or keep its reason when it deletes them.
  `create function hufu_keep_suspension() returns trigger language plpgsql as $$
  declare kept integer;
  begin
    execute format('delete from %I.suspensions where user_id = $1 and ($2 or until <= now())', tg_table_schema)
      using new.id, new.state = 'deleted';
    execute format('update %I.suspensions set resumes_at_revision = $2 where user_id = $1', tg_table_schema)
      using new.id, new.revision;
    get diagnostics kept = row_count;
    if kept > 0 then new.state := 'disabled'; end if;
    return new;
  end $$`,
  `create trigger keep_suspension before update on users for each row
    when (old.state = 'disabled' and new.state <> 'disabled') execute function hufu_keep_suspension()`,
  grantToServers('suspensions'),

  // A code that is forgiven no longer counts against its user's limits.
  'alter table one_time_codes add column forgiven boolean not null default false',
];

export const suspensions: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
