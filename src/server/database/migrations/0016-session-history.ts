import { type Migration, sql } from 'kysely';
import { grantToServers } from '../grants.js';
import { triggerFunction } from './0013-events.js';

const STATEMENTS = [
  // A refresh changes no indexed column, except `over_at` once an hour, and finds room in its own page. So it is cheap.
  `create table session_history (
    user_id text collate "C",
    id text collate "C",
    policy text not null,
    platform text not null,
    ip text not null,
    user_agent text not null,
    uuid_digest text not null,
    created_at timestamptz not null,
    refreshed_at timestamptz not null,
    expires_at timestamptz not null,
    signed_out_at bigint not null,
    state text,
    step bigint not null,
    saved_at timestamptz not null,
    spell integer not null,
    ended_at timestamptz,
    cause text,
    told text,
    actor text,
    detail text,
    over_at timestamp generated always as (date_trunc('hour', coalesce(ended_at, expires_at) at time zone 'UTC')) stored,
    primary key (user_id, id)
  ) with (fillfactor = 90)`,
  'create index session_history_in_order on session_history (user_id, created_at, id)',
  'create index session_history_unexplained on session_history (user_id) where actor is null',
  'create index session_history_by_end on session_history (over_at)',

  // The key admits one row, and lets logical replication copy its updates.
  `create table history_progress (
    single boolean primary key default true check (single),
    applied bigint not null,
    sweep text,
    settling text,
    spell integer not null default 1,
    interrupted boolean not null default false,
    database text not null default '',
    process text not null default ''
  )`,
  `insert into history_progress (applied, sweep) select value, '' from counters where name = 'journal'`,

  // The release before this one writes no history. What it does to sessions is learnt from its audit entries.
  'alter table audit_log add column in_history boolean',
  'create table unread_audit (at timestamptz, id bigint, primary key (at, id))',
  grantToServers('session_history', 'history_progress', 'unread_audit'),
  triggerFunction('hufu_note_unread', 'insert into unread_audit values (new.at, new.id)'),
  `create trigger note_unread after insert on audit_log for each row when (
    new.in_history is null and new.user_id <> '' and (new.kind = 'replay' or new.reason = '' and new.kind in (
      'login', 'refresh', 'logout', 'force_logout', 'password_change', 'password_reset', 'totp_confirm',
      'second_factor_reset', 'user_update', 'user_restore'
    ))
  ) execute function hufu_note_unread()`,

  // Every writer locks these rows in this order. If a user has more, the servers erase the rest in the background.
  triggerFunction(
    'hufu_erase_history',
    `delete from session_history where user_id = new.id and id = any(array(
      select id from session_history where user_id = new.id order by id limit 10000 for update
    ))`,
  ),
  `create trigger erase_history after update on users for each row
    when (new.state = 'deleted' and old.state <> 'deleted') execute function hufu_erase_history()`,
];

/** A row for each session, from its login until the audit log forgets its end. */
export const sessionHistory: Migration = {
  async up(db) {
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
