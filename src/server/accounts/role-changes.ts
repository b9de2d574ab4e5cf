import { sql } from 'kysely';
import { HufuError, invalid } from '../../protocol/errors.js';
import type { Clock } from '../../runtime/clock.js';
import { type AuditEntry, insertAuditEntries } from '../audit/entries.js';
import { inTransaction } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import { requireCovers, SUPER_ADMIN } from './authority.js';
import { MAX_PERMISSIONS, MAX_ROLES, type Permission, type Role, type RoleCatalog } from './roles.js';
import type { Actor } from './user-changes.js';

export type NewPermission = Omit<Permission, 'id'>;

/** Announces a change of roles. It also makes such changes take turns, so it comes first in the transaction. */
export async function touchRoles(transaction: Sql): Promise<void> {
  await transaction.updateTable('counters').set({ value: sql`value + 1` }).where('name', '=', 'roles').execute();
}

/** Creates, changes and deletes roles. */
export class RoleChanges {
  constructor(
    private readonly db: Sql,
    private readonly catalog: RoleCatalog,
    private readonly clock: Clock,
  ) {}

  async create(actor: Actor, key: string, name: string, permissions: NewPermission[]): Promise<void> {
    await this.#change(actor, 'role_create', describe(key, permissions, []), async (transaction) => {
      if (this.catalog.current.all.length >= MAX_ROLES)
        throw invalid('key', 'too_long', `would exceed ${MAX_ROLES} roles`);
      const role = await transaction
        .insertInto('roles')
        .values({ key, name })
        .onConflict((conflict) => conflict.column('key').doNothing())
        .returning('id')
        .executeTakeFirst();
      if (!role) throw new HufuError('ALREADY_EXISTS', 'key is taken', { violation: { field: 'key', rule: 'taken' } });
      await this.#grant(transaction, actor, role.id, permissions);
    });
  }

  async update(actor: Actor, key: string, name: string, grant: NewPermission[], revoke: string[]): Promise<void> {
    await this.#change(actor, 'role_update', describe(key, grant, revoke), async (transaction) => {
      const { id } = await changeable(transaction, actor, key);
      if (name) await transaction.updateTable('roles').set({ name }).where('id', '=', id).execute();
      await this.#grant(transaction, actor, id, grant);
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
      await touchRoles(transaction);
      await work(transaction);
      await insertAuditEntries(transaction, [{ ...actor.origin, at: this.clock(), kind, detail }]);
    });
    await this.catalog.refresh();
  }

  async #grant(transaction: Sql, actor: Actor, roleId: number, permissions: NewPermission[]): Promise<void> {
    if (permissions.length === 0) return;
    const descriptions = new Map(permissions.map(({ name, description }) => [name, description]));
    const names = [...descriptions.keys()];
    requireCovers(actor.authority, { everything: false, permissions: names }, 'the role');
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
}

/** Locks a role that the actor may change. */
async function changeable(transaction: Sql, actor: Actor, key: string): Promise<Pick<Role, 'id'>> {
  const role = await transaction.selectFrom('roles').select('id').where('key', '=', key).forUpdate().executeTakeFirst();
  if (!role) throw new HufuError('NOT_FOUND', 'no such role');
  const held = await transaction
    .selectFrom('role_permissions')
    .innerJoin('permissions', 'permissions.id', 'permission_id')
    .select('name')
    .where('role_id', '=', role.id)
    .execute();
  requireCovers(
    actor.authority,
    { everything: key === SUPER_ADMIN, permissions: held.map(({ name }) => name) },
    'the role',
  );
  if (key === SUPER_ADMIN) throw new HufuError('FAILED_PRECONDITION', `${SUPER_ADMIN} is built in`);
  return role;
}

function describe(key: string, grant: NewPermission[], revoke: string[]): string {
  return [key, ...grant.map(({ name }) => `+${name}`), ...revoke.map((name) => `-${name}`)].join(' ');
}
