import type * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import type { NewPermission } from '../../access/role-changes.js';
import { parseKey, parseKeys, plainText } from '../../accounts/identifiers.js';
import type { Call } from '../call.js';
import { pageSize, readPageToken, toPage } from './paging.js';

export async function createRole(request: wire.CreateRoleRequest, call: Call): Promise<wire.CreateRoleResponse> {
  const key = roleKey(request, call);
  await call.core.roleChanges.create(call.actor, {
    key,
    name: roleName(request) || key,
    protected: request.protected,
    permissions: permissions(request.permissions),
  });
  return { role: call.core.roles.current.get(key) };
}

export async function listRoles(request: wire.ListRolesRequest, call: Call): Promise<wire.ListRolesResponse> {
  const size = request.pageSize === 0 ? Number.POSITIVE_INFINITY : pageSize(request);
  const [after = '0'] = readPageToken(request, /^(\d{1,10})$/);
  const only = request.key && parseKey('key', request.key);
  const known = await call.core.roles.refresh();
  const found = known.all.filter(({ id, key }) => id > Number(after) && (!only || key === only));
  const { rows, nextPageToken } = toPage(found, size, ({ id }) => `${id}`);
  return {
    roles: rows.map((role) => known.withPermissions(role)),
    permissions: request.pageToken ? [] : [...known.permissions.byId.values()],
    nextPageToken,
  };
}

export async function updateRole(request: wire.UpdateRoleRequest, call: Call): Promise<wire.UpdateRoleResponse> {
  const key = roleKey(request, call);
  await call.core.roleChanges.update(call.actor, key, {
    name: roleName(request),
    protected: request.protected,
    grant: permissions(request.grantPermissions),
    revoke: parseKeys('revoke_permissions', request.revokePermissions),
  });
  return { role: call.core.roles.current.get(key) };
}

export async function deleteRole(request: wire.DeleteRoleRequest, call: Call): Promise<wire.DeleteRoleResponse> {
  await call.core.roleChanges.delete(call.actor, roleKey(request, call));
  return {};
}

function roleKey(request: { key: string }, call: Call): string {
  call.audit.detail = parseKey('key', request.key);
  return call.audit.detail;
}

function roleName(request: { name: string }): string {
  return plainText('name', request.name, 64);
}

function permissions(given: NewPermission[]): NewPermission[] {
  return given.map(({ name, description }) => ({
    name: parseKey('permission', name),
    description: plainText('description', description, 200),
  }));
}
