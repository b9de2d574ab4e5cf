import { LRUCache } from 'lru-cache';
import type { Sql } from '../database/schema.js';
import { type Authority, SUPER_ADMIN } from './authority.js';

/** Every replica holds all of them in memory. */
export const MAX_ROLES = 10_000;
export const MAX_PERMISSIONS = 10_000;

export interface Permission {
  id: number;
  name: string;
  description: string;
}

export interface Role {
  id: number;
  key: string;
  name: string;
  permissions: Permission[];
  protected: boolean;
}

/** Every role and permission, as of one moment. */
export class RoleSet {
  readonly #byKey: Map<string, Role>;
  readonly #authorities = new LRUCache<string, Authority>({ max: 1000 });

  constructor(
    readonly version: number,
    readonly all: Role[],
    readonly permissions: Permission[],
  ) {
    this.#byKey = new Map(all.map((role) => [role.key, role]));
  }

  get(key: string): Role | undefined {
    return this.#byKey.get(key);
  }

  /** What these roles hold together. */
  authorityOf(keys: readonly string[]): Authority {
    const combination = keys.join();
    let authority = this.#authorities.get(combination);
    if (!authority) {
      const names = keys.flatMap((key) => this.get(key)?.permissions.map(({ name }) => name) ?? []);
      authority = { everything: keys.includes(SUPER_ADMIN), permissions: [...new Set(names)] };
      this.#authorities.set(combination, authority);
    }
    return authority;
  }
}

/** Keeps the roles in memory, so that Verify asks Postgres nothing and goes on without it. */
export class RoleCatalog {
  current = new RoleSet(-1, [], []);

  constructor(private readonly db: Sql) {}

  /** Reloads if a role has changed. A decision about authority passes its transaction, and so sees no stale role. */
  async refresh(db = this.db): Promise<RoleSet> {
    // The version is read first, so that a change made during the load is loaded again.
    const counter = await db
      .selectFrom('counters')
      .select('value')
      .where('name', '=', 'roles')
      .executeTakeFirstOrThrow();
    const version = Number(counter.value);
    if (version === this.current.version) return this.current;
    const known = this.current;
    const loaded = await loadRoles(db, version);
    if (this.current === known || version > this.current.version) this.current = loaded;
    return loaded;
  }
}

async function loadRoles(db: Sql, version: number): Promise<RoleSet> {
  const roles = await db.selectFrom('roles').selectAll().orderBy('id').execute();
  const grants = await db.selectFrom('role_permissions').selectAll().orderBy('permission_id').execute();
  const permissions = await db.selectFrom('permissions').selectAll().orderBy('id').execute();

  const byId = new Map(permissions.map((permission) => [permission.id, permission]));
  const held = new Map<number, Permission[]>(roles.map(({ id }) => [id, []]));
  for (const grant of grants) {
    const permission = byId.get(grant.permission_id);
    if (permission) held.get(grant.role_id)?.push(permission);
  }
  const all = roles.map((role) => ({
    ...role,
    protected: false,
    permissions: role.key === SUPER_ADMIN ? permissions : (held.get(role.id) ?? []),
  }));
  return new RoleSet(version, all, permissions);
}
