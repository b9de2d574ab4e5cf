import { sql } from 'kysely';
import { UsageError } from '../../protocol/errors.js';
import type { Sql, Tables } from './schema.js';

const ALL = ['select', 'insert', 'update', 'delete'];
const NO_DELETE = ['select', 'insert', 'update'];

/** What a server's role must hold: the grants of docs/stores.md, or those that the table's migration makes. */
const NEEDED = {
  hufu_migrations: ['select'],
  users: ALL,
  roles: ALL,
  permissions: ALL,
  role_permissions: ALL,
  user_roles: ALL,
  counters: ALL,
  session_records: ALL,
  journal: ALL,
  throttles: ALL,
  audit_log: ALL,
  replaced_primaries: NO_DELETE,
  reserved_ids: NO_DELETE,
  listeners: ALL,
  one_time_codes: ALL,
  second_factors: ALL,
  api_keys: ALL,
  suspensions: ALL,
  events: ALL,
  pending_events: ALL,
  user_attributes: ALL,
  identities: ALL,
  passkeys: ALL,
  used_challenges: ALL,
  session_history: ALL,
  history_progress: ['select', 'update'],
  unread_audit: ['select', 'insert', 'delete'],
  webhook: ['select', 'update'],
} satisfies Record<keyof Tables | 'hufu_migrations' | 'replaced_primaries' | 'pending_events', string[]>;

/** A server starts without most of these, and then fails at the first request that needs one. */
export async function requirePrivileges(db: Sql): Promise<void> {
  const { rows } = await sql<{ role: string; tables: string; missing: string }>`
    select quote_ident(current_user) as role, string_agg(name, ', ' order by name) as tables, missing
    from (
      select name, string_agg(privilege, ', ') as missing
      from json_each(${JSON.stringify(NEEDED)}::json) as needed (name, privileges),
        json_array_elements_text(privileges) as privilege
      where not has_table_privilege(name, privilege)
      group by name
    ) as lacking
    group by missing order by tables`.execute(db);
  if (!rows[0]) return;
  const grants = rows.map(({ role, tables, missing }) => `grant ${missing} on ${tables} to ${role};`);
  throw new UsageError(
    `the role ${rows[0].role} lacks privileges on Hufu's tables`,
    `as their owner, run \`${grants.join(' ')}\``,
  );
}
