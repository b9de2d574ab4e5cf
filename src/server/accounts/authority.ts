import { HufuError } from '../../protocol/errors.js';

export const SUPER_ADMIN = 'super_admin';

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
  /** The API key and super_admin hold every permission, those not yet invented included. */
  everything: boolean;
  permissions: readonly string[];
}

export const ALL_AUTHORITY: Authority = { everything: true, permissions: [] };

export function holds(authority: Authority, permission: string): boolean {
  return authority.everything || authority.permissions.includes(permission);
}

export function covers(authority: Authority, other: Authority): boolean {
  return authority.everything || (!other.everything && other.permissions.every((name) => holds(authority, name)));
}

/** Nobody grants more than they hold, or changes someone who holds more. */
export function requireCovers(authority: Authority, other: Authority, what: string): void {
  if (!covers(authority, other)) throw new HufuError('PERMISSION_DENIED', `${what} holds more than the caller`);
}

/**
 * What protects a user from being signed out by another. Counting the application's permissions too would leave a
 * help desk unable to sign out anyone who has a role.
 */
export function administrativePart({ everything, permissions }: Authority): Authority {
  return { everything, permissions: ADMIN_PERMISSIONS.filter((name) => permissions.includes(name)) };
}
