import { type Migration, sql } from 'kysely';

// Versions are kept by triggers, because the release before this one changes roles too and knows nothing of them.

const ANY_STAMP = '(random() * 2 ^ 52)::bigint';

const STATEMENTS = [
  // A stamp is drawn anew with every change of its role. A count would repeat itself after Postgres has lost commits.
  `alter table roles
    add column protected boolean not null default false,
    add column stamp bigint not null default ${ANY_STAMP}`,
  `create function hufu_stamp_role() returns trigger language plpgsql as $$ begin
    new.stamp := ${ANY_STAMP};
    return new;
  end $$`,
  'create trigger stamp before update on roles for each row execute function hufu_stamp_role()',

  `create function hufu_stamp_granted_roles() returns trigger language plpgsql as $$ begin
    execute format('update %I.roles set stamp = 0 where id in (select role_id from changed)', tg_table_schema);
    return null;
  end $$`,
  `create trigger stamp_granted after insert on role_permissions referencing new table as changed
    for each statement execute function hufu_stamp_granted_roles()`,
  `create trigger stamp_revoked after delete on role_permissions referencing old table as changed
    for each statement execute function hufu_stamp_granted_roles()`,

  // For the same reason the version of all roles jumps to the time in microseconds, and on by a random step in case
  // the clock is behind it.
  `create function hufu_raise_roles_version() returns trigger language plpgsql as $$ begin
    execute format(
      'update %I.counters set value = greatest(value, $1) + $2 where name = ''roles''', tg_table_schema
    ) using (extract(epoch from clock_timestamp()) * 1e6)::bigint, 1 + (random() * 1e6)::bigint;
    return null;
  end $$`,
  `create trigger raise_version after insert or update or delete on roles
    for each statement execute function hufu_raise_roles_version()`,
];

export const roles: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
