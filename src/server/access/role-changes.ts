import { sql } from 'kysely';
import { HufuError, invalid } from '../../protocol/errors.js';
import { SUPER_ADMIN } from '../../protocol/permissions.js';
import type { Clock } from '../../runtime/clock.js';
import { conclude } from '../audit/commit.js';
import type { AuditEntry } from '../audit/entries.js';
import { inTransaction } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import type { Actor } from './actor.js';
import { lackOf, requireHeld, roleRefusal } from './authority.js';
import type { RoleCatalog } from './role-catalog.js';
import { MAX_PERMISSIONS, MAX_ROLES, type Permission, type Role } from './roles.js';

export type NewPermission = Omit<Permission, 'id'>;

export interface NewRole extends Omit<Role, 'id' | 'permissions'> {
  permissions: NewPermission[];
}

export interface RoleEdit {
  /** Unchanged when empty. */
  name: string;
  protected: boolean | undefined;
  grant: NewPermission[];
  revoke: string[];
}

/** Makes changes of roles take turns, so it comes first in the transaction. Triggers raise the version that it locks. */
export async function lockRoles(transaction: Sql): Promise<void> {
  await transaction.selectFrom('counters').select('name').where('name', '=', 'roles').forUpdate().execute();
}

/** Creates, changes and deletes roles. */
export class RoleChanges {
  constructor(
    private readonly db: Sql,
    private readonly catalog: RoleCatalog,
    private readonly clock: Clock,
  ) {}

  async create(actor: Actor, { permissions, ...fields }: NewRole): Promise<void> {
    requireHeld(actor.authority, namesOf(permissions));
    const detail = describe(fields.key, { protected: fields.protected || undefined, grant: permissions, revoke: [] });
    await this.#change(actor, 'role_create', detail, async (transaction) => {
      if (this.catalog.current.all.length >= MAX_ROLES)
        throw invalid('key', 'too_long', `would exceed ${MAX_ROLES} roles`);
      const role = await transaction
        .insertInto('roles')
        .values(fields)
        .onConflict((conflict) => conflict.column('key').doNothing())
        .returning('id')
        .executeTakeFirst();
      if (!role) throw new HufuError('ALREADY_EXISTS', 'key is taken', { violation: { field: 'key', rule: 'taken' } });
      await grantPermissions(transaction, role.id, permissions);
    });
  }

  async update(actor: Actor, key: string, edit: RoleEdit): Promise<void> {
    const { name, grant, revoke } = edit;
    await this.#change(actor, 'role_update', describe(key, edit), async (transaction) => {
      const { id } = await changeable(transaction, actor, key, edit.protected);
      requireHeld(actor.authority, namesOf(grant));
      await requireKnown(transaction, revoke);
      if (name || edit.protected !== undefined) {
        const fields = { name: name || undefined, protected: edit.protected };
        await transaction.updateTable('roles').set(fields).where('id', '=', id).execute();
      }
      await grantPermissions(transaction, id, grant);
      await sql`
        delete from role_permissions using permissions
        where role_id = ${id} and permission_id = permissions.id and name = any(${revoke}::text[])`.execute(
        transaction,
      );
    });
  }

  async delete(actor: Actor, key: string): Promise<void> {
    await this.#change(actor, 'role_delete', key, async (transaction) => {
      const { id } = await changeable(transaction, actor, key);
      const holder = await transaction
        .selectFrom('user_roles')
        .select('user_id')
        .where('role_id', '=', id)
        .limit(1)
        .execute();
      if (holder.length > 0) throw new HufuError('FAILED_PRECONDITION', 'users still hold the role; revoke it first');
      await transaction.deleteFrom('roles').where('id', '=', id).execute();
    });
  }

  async #change(actor: Actor, kind: AuditEntry['kind'], detail: string, work: (transaction: Sql) => Promise<void>) {
    await inTransaction(this.db, async (transaction) => {
      await lockRoles(transaction);
      await work(transaction);
      await conclude(transaction, actor, this.clock(), [{ kind, detail }]);
    });
    await this.catalog.refresh();
  }
}

const namesOf = (permissions: NewPermission[]) => permissions.map(({ name }) => name);

/** A misspelt permission must not look as if it had been taken away, or given to a key. */
export async function requireKnown(transaction: Sql, names: string[]): Promise<void> {
  if (names.length === 0) return;
  const { rows } = await sql<{ name: string }>`
    select name from permissions where name = any(${names}::text[])`.execute(transaction);
  const known = new Set(rows.map(({ name }) => name));
  const unknown = names.find((name) => !known.has(name));
  if (unknown) throw new HufuError('NOT_FOUND', `no such permission: ${unknown}`);
}

async function grantPermissions(transaction: Sql, roleId: number, permissions: NewPermission[]): Promise<void> {
  if (permissions.length === 0) return;
  const descriptions = new Map<string, string>();
  for (const { name, description } of permissions)
    descriptions.set(name, description || (descriptions.get(name) ?? ''));
  const names = [...descriptions.keys()];
  await sql`
      insert into permissions (name, description)
      select * from unnest(${names}::text[], ${[...descriptions.values()]}::text[]) as given (name, description)
      where not exists (select from permissions where name = given.name)`.execute(transaction);
  const total = await sql<{ count: number }>`select count(*)::int from permissions`.execute(transaction);
  if ((total.rows[0]?.count ?? 0) > MAX_PERMISSIONS) {
    throw invalid('permissions', 'too_long', `would exceed ${MAX_PERMISSIONS} permissions`);
  }
  await sql`
      insert into role_permissions select ${roleId}, id from permissions where name = any(${names}::text[])
      on conflict do nothing`.execute(transaction);
}

/** Locks a role that the actor may change. Nobody protects a role that they lack: it would shut them out too. */
async function changeable(transaction: Sql, actor: Actor, key: string, protect = false): Promise<Pick<Role, 'id'>> {
  const role = await transaction
    .selectFrom('roles')
    .select(['id', 'protected'])
    .where('key', '=', key)
    .forUpdate()
    .executeTakeFirst();
  if (!role) throw new HufuError('NOT_FOUND', 'no such role');
  const held = await transaction
    .selectFrom('role_permissions')
    .innerJoin('permissions', 'permissions.id', 'permission_id')
    .select('name')
    .where('role_id', '=', role.id)
    .execute();
  const authority = {
    everything: key === SUPER_ADMIN,
    permissions: held.map(({ name }) => name),
    roles: [key],
    protectedRoles: role.protected ? [key] : [],
  };
  const lack = lackOf(actor.authority, authority);
  if (lack) throw roleRefusal(actor.authority, lack, key);
  if (protect && !actor.authority.everything && !actor.authority.roles.includes(key)) {
    throw new HufuError('PERMISSION_DENIED', `protecting the role ${key} needs a caller who holds it`);
  }
  if (key === SUPER_ADMIN) throw new HufuError('FAILED_PRECONDITION', `${SUPER_ADMIN} is built in`);
  return role;
}

function describe(key: string, { grant, revoke, ...edit }: Omit<RoleEdit, 'name'>): string {
  const mark = edit.protected === undefined ? [] : [edit.protected ? 'protected' : 'unprotected'];
  return [key, ...mark, ...grant.map(({ name }) => `+${name}`), ...revoke.map((name) => `-${name}`)].join(' ');
}
