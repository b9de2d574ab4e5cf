import { HufuError } from '../../protocol/errors.js';
import { ADMIN_PERMISSIONS, SUPER_ADMIN } from '../../protocol/permissions.js';

/** What somebody holds. */
export interface Authority {
  /** The keys in HUFU_API_KEYS and super_admin hold every permission, including those that are created later. */
  everything: boolean;
  permissions: readonly string[];
  roles: readonly string[];
  /** Applications authorise by role key too, so holding a protected role counts like holding a permission. */
  protectedRoles: readonly string[];
  /** When all of it ends, for an API key that expires. */
  until?: number | undefined;
}

export const NO_AUTHORITY: Authority = { everything: false, permissions: [], roles: [], protectedRoles: [] };
export const ALL_AUTHORITY: Authority = { ...NO_AUTHORITY, everything: true };

export function holds(authority: Authority, permission: string): boolean {
  return authority.everything || authority.permissions.includes(permission);
}

/** One thing that somebody holds and a caller does not. */
export type Lack = { kind: 'everything' } | { kind: 'permission' | 'protected role'; name: string };

/** An import compares one caller with thousands of roles. */
const permissionSets = new WeakMap<Authority, Set<string>>();

/** Nobody grants more than they hold, or changes someone who holds more. Undefined if `other` holds no more. */
export function lackOf(caller: Authority, other: Authority): Lack | undefined {
  if (caller.everything) return undefined;
  if (other.everything) return { kind: 'everything' };
  const role = other.protectedRoles.find((key) => !caller.roles.includes(key));
  if (role) return { kind: 'protected role', name: role };
  const held = permissionSets.get(caller) ?? new Set(caller.permissions);
  permissionSets.set(caller, held);
  const permission = other.permissions.find((name) => !held.has(name));
  return permission ? { kind: 'permission', name: permission } : undefined;
}

/** Refuses a call about a user who holds more. It names the user and the lack only to a caller who may read users. */
export function userRefusal(caller: Authority, lack: Lack, named = 'this user', unnamed = named): HufuError {
  if (!holds(caller, 'users:list')) {
    return denied(
      `${unnamed} has a permission or a protected role that the caller lacks; with users:list, the error names it`,
    );
  }
  return holderRefusal(lack, named);
}

export function holderRefusal(lack: Lack, holder: string): HufuError {
  const held = lack.kind === 'everything' ? `role ${SUPER_ADMIN}` : `${lack.kind} ${lack.name}`;
  return denied(`${holder} has the ${held}, which the caller lacks`);
}

export function lackOfPermissions(caller: Authority, permissions: readonly string[]): Lack | undefined {
  return lackOf(caller, { ...NO_AUTHORITY, permissions });
}

/** For the permissions that a role or an API key is to get. */
export function requireHeld(caller: Authority, permissions: readonly string[]): void {
  const lack = lackOfPermissions(caller, permissions);
  if (lack?.kind === 'permission') throw denied(`granting the permission ${lack.name} needs a caller who has it`);
}

/** Refuses to grant or change a role that holds more. It names a permission only to a caller who may read roles. */
export function roleRefusal(caller: Authority, lack: Lack, key: string): HufuError {
  if (lack.kind !== 'permission') {
    const why = lack.kind === 'everything' ? 'has every permission' : 'is protected';
    return denied(`the role ${key} ${why}, so this needs a caller who holds it`);
  }
  return holds(caller, 'roles:list')
    ? denied(`the role ${key} has the permission ${lack.name}, which the caller lacks`)
    : denied(`the role ${key} has a permission that the caller lacks; with roles:list, the error names it`);
}

function denied(message: string): HufuError {
  return new HufuError('PERMISSION_DENIED', message);
}

/**
 * The part of an authority that decides who may sign its holder in or out, or suspend them. Counting the application's
 * permissions too would leave a help desk unable to serve anyone who has a role.
 */
export function administrativePart(authority: Authority): Authority {
  return { ...authority, permissions: ADMIN_PERMISSIONS.filter((name) => authority.permissions.includes(name)) };
}
