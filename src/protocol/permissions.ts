import type { Principal } from './gen/hufu/auth/v1/auth.js';

/** The role that holds every permission, those not yet invented included. */
export const SUPER_ADMIN = 'super_admin';

/** Whether a principal passes a Verify's `required_permission`. The server and a caller's cache both go by this. */
export function permits({ roles, permissions }: Pick<Principal, 'roles' | 'permissions'>, required: string): boolean {
  return !required || roles.includes(SUPER_ADMIN) || permissions.includes(required.trim());
}
