import { type Migration, sql } from 'kysely';

const STATEMENTS = [
  'alter table journal add column key text collate "C", add column cutoff bigint not null default 0',
  'create unique index journal_by_key on journal (key) where key is not null',

  `create table replaced_primaries (
    history text collate "C" primary key,
    successor text collate "C" not null,
    since timestamptz not null,
    confirmed_at timestamptz not null
  )`,

  // One row. A table that is published for logical replication cannot be updated without a primary key.
  'create table reserved_ids (highest bigint primary key, checked_on text not null)',
  `insert into reserved_ids values (0, '')`,

  // The servers may run under another role than the migration.
  `do $$
  declare writer text;
  begin
    for writer in
      select case grantee when 0 then 'public' else grantee::regrole::text end
      from pg_class, aclexplode(relacl) where pg_class.oid = 'journal'::regclass and privilege_type = 'INSERT'
    loop
      execute format('grant select, insert, update on replaced_primaries, reserved_ids to %s', writer);
    end loop;
  end $$`,
];

export const history: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
