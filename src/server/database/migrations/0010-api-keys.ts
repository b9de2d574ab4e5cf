import { type Migration, sql } from 'kysely';
import { UsageError } from '../../../protocol/errors.js';
import { grantToServers } from '../grants.js';

const PERMISSIONS = {
  'hufu:sign-in': '代用户登录和注册',
  'hufu:issue-codes': '签发验证码',
  'hufu:suspend': '封禁、解封和解锁用户',
  'hufu:read-events': '读取用户事件',
  'hufu:manage-keys': '管理 API 密钥',
};

const STATEMENTS = [
  `create table api_keys (
    name text collate "C" primary key,
    digest text not null,
    permissions text[] not null,
    created_at timestamptz not null,
    created_by text not null,
    expires_at timestamptz,
    last_used_at timestamptz
  )`,
  // Servers keep the keys in memory with the roles, under one version.
  `create trigger raise_version after insert or delete or update of digest, permissions, expires_at on api_keys
    for each statement execute function hufu_raise_roles_version()`,
  grantToServers('api_keys'),
];

export const apiKeys: Migration = {
  async up(db) {
    const [names, descriptions] = [Object.keys(PERMISSIONS), Object.values(PERMISSIONS)];
    const { rows } = await sql<{ key: string; name: string }>`
      select key, permissions.name from role_permissions
      join roles on roles.id = role_id join permissions on permissions.id = permission_id
      where permissions.name = any(${names}::text[]) order by 1, 2 limit 1`.execute(db);
    if (rows[0]) {
      const { key, name } = rows[0];
      throw new UsageError(
        `the role ${key} has a permission named ${name}, which would now give it power over Hufu`,
        `run \`hufu roles revoke ${key} ${name}\`, and then \`hufu migrate\` again`,
      );
    }
    // A database that was copied by logical replication has its rows, but not the state of its sequences.
    await sql`
      select setval(sequence, greatest(pg_sequence_last_value(sequence), (select max(id) from permissions)))
      from (select pg_get_serial_sequence('permissions', 'id')::regclass as sequence) as ids`.execute(db);
    await sql`
      insert into permissions (name, description) select * from unnest(${names}::text[], ${descriptions}::text[])
      on conflict (name) do update set description = excluded.description`.execute(db);
    for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
  },
};
