import { type Migration, sql } from 'kysely';

const STATEMENTS = [
  'create table listeners (kind text collate "C" primary key, spell text not null, expires_at timestamptz not null)',

  // The servers may run under another role than the migration.
  `do $$
  declare writer text;
  begin
    for writer in
      select case grantee when 0 then 'public' else grantee::regrole::text end
      from pg_class, aclexplode(relacl) where pg_class.oid = 'journal'::regclass and privilege_type = 'INSERT'
    loop
      execute format('grant select, insert, update, delete on listeners to %s', writer);
    end loop;
  end $$`,
];

/** Records whether any caller polls for revocations, so that nobody pays for the verify cache until one does. */
export const listeners: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
