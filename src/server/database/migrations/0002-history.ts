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

  'create table reserved_ids (highest bigint not null, checked_on text not null)',
  `insert into reserved_ids values (0, '')`,
];

export const history: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
