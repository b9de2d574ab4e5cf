import { HufuError } from '../../protocol/errors.js';

/** The permissions that Hufu itself asks for. Any others are the application's. */
export const ADMIN_PERMISSIONS = [
  'users:list',
  'users:write',
  'roles:list',
  'roles:write',
  'sessions:list',
  'sessions:revoke',
  'audit:list',
] as const;

export type AdminPermission = (typeof ADMIN_PERMISSIONS)[number];

/** What somebody holds. */
export interface Authority {
  /** The API key and super_admin hold every permission, including those that are created later. */
  everything: boolean;
  permissions: readonly string[];
  roles: readonly string[];
  /** Applications authorise by role key too, so holding a protected role counts like holding a permission. */
  protectedRoles: readonly string[];
}

export const NO_AUTHORITY: Authority = { everything: false, permissions: [], roles: [], protectedRoles: [] };
export const ALL_AUTHORITY: Authority = { ...NO_AUTHORITY, everything: true };

export function holds(authority: Authority, permission: string): boolean {
  return authority.everything || authority.permissions.includes(permission);
}

export function covers(authority: Authority, other: Authority): boolean {
  if (authority.everything || other.everything) return authority.everything;
  const held = new Set(authority.permissions);
  return other.permissions.every((name) => held.has(name)) && lackedRole(authority, other) === undefined;
}

function lackedRole(authority: Authority, other: Authority): string | undefined {
  return other.protectedRoles.find((key) => !authority.roles.includes(key));
}

/** Nobody grants more than they hold, or changes someone who holds more. */
export function requireCovers(authority: Authority, other: Authority, what: string): void {
  if (covers(authority, other)) return;
  const role = lackedRole(authority, other);
  throw new HufuError(
    'PERMISSION_DENIED',
    role ? `the role ${role} is protected, so this needs a caller who holds it` : `${what} holds more than the caller`,
  );
}

/**
 * The part of an authority that decides who may sign its holder out. Counting the application's permissions too would
 * leave a help desk unable to sign out anyone who has a role.
 */
export function administrativePart(authority: Authority): Authority {
  return { ...authority, permissions: ADMIN_PERMISSIONS.filter((name) => authority.permissions.includes(name)) };
}
