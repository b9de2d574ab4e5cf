import { type Migration, sql } from 'kysely';

const STATEMENTS = [
  // A code that is void loses its digest. Its row stays for a day, and counts against the user's limits.
  `create table one_time_codes (
    user_id text collate "C" references users,
    purpose text collate "C",
    issued_at timestamptz,
    digest text,
    used boolean not null default false,
    wrong_tries integer not null default 0,
    primary key (user_id, purpose, issued_at)
  )`,
  'create index one_time_codes_by_time on one_time_codes (issued_at)',

  `create table second_factors (
    user_id text collate "C" primary key references users,
    secret text not null,
    confirmed boolean not null,
    last_step integer not null,
    recovery_digests text[] not null,
    failures integer not null default 0,
    failures_until timestamptz not null default 'epoch'
  )`,

  // A trigger, because the release before this one changes users too. A stronger hash of one password is no change.
  `create function hufu_void_credentials() returns trigger language plpgsql as $$ begin
    execute format('delete from %I.second_factors where user_id = $1 and ($2 or not confirmed)', tg_table_schema)
      using new.id, new.state = 'deleted';
    execute format('update %I.one_time_codes set digest = null where user_id = $1', tg_table_schema) using new.id;
    return null;
  end $$`,
  `create trigger void_credentials after update on users for each row
    when (
      (old.state, old.email_key, old.phone) is distinct from (new.state, new.email_key, new.phone)
      or (old.password_hash is distinct from new.password_hash and old.signed_out_at <> new.signed_out_at)
    )
    execute function hufu_void_credentials()`,

  // The servers may run under another role than the migration.
  `do $$
  declare writer text;
  begin
    for writer in
      select case grantee when 0 then 'public' else grantee::regrole::text end
      from pg_class, aclexplode(relacl) where pg_class.oid = 'journal'::regclass and privilege_type = 'INSERT'
    loop
      execute format('grant select, insert, update, delete on one_time_codes, second_factors to %s', writer);
    end loop;
  end $$`,
];

/** One-time codes and second factors. Both live in Postgres, so that a failover of Redis makes none usable again. */
export const secondFactor: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
