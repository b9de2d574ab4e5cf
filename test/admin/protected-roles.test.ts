import { beforeAll, describe, expect, it } from 'vitest';
import { ADMIN_PERMISSIONS } from '../../src/protocol/permissions.js';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createHolder, createPerson, createRole } from '../support/people.js';
import { runHufu } from '../support/processes.js';

const hufu = useHufu();
const as = (caller, method, request) => outcome(hufu.client.admin[method](request, caller.as));
const rolesOf = async ({ tokens }) => (await hufu.client.verify({ token: tokens.accessToken })).principal.roles;

describe('a role without permissions', () => {
  it('is not for an administrator to take without roles:write, although they may give it to others', async () => {
    await hufu.root.admin.importUsers({ users: [{ username: 'imported', roles: ['admin'] }] });
    const clerk = await createHolder(hufu, 'users:write');
    const own = clerk.roles[0].key;
    const grab = hufu.client.admin.updateUser({ userId: clerk.id, grantRoles: ['admin'] }, clerk.as);
    await expect(grab).rejects.toThrow('granting yourself a role needs roles:write');
    expect(await rolesOf(clerk)).toEqual([own]);

    expect(await as(clerk, 'updateUser', { userId: clerk.id, nickname: 'Me', grantRoles: [own] })).toBe('OK');
    expect(await as(clerk, 'updateUser', { userId: (await createPerson(hufu)).id, grantRoles: ['admin'] })).toBe('OK');
    const manager = await createHolder(hufu, 'users:write', 'roles:write');
    expect(await as(manager, 'updateUser', { userId: manager.id, grantRoles: ['admin'] })).toBe('OK');
  });
});

describe('a protected role', () => {
  const setup = {};

  beforeAll(async () => {
    await hufu.root.admin.createRole({ key: 'owner', protected: true });
    const administrator = await createRole(hufu, ...ADMIN_PERMISSIONS);
    setup.outsider = await createPerson(hufu, { roles: [administrator] });
    setup.insider = await createPerson(hufu, { roles: [administrator, 'owner'] });
  });

  it('is not granted, changed or deleted by an administrator who lacks it', async () => {
    const { outsider } = setup;
    const attempts = [
      ['updateUser', { userId: outsider.id, grantRoles: ['owner'] }],
      ['updateUser', { userId: (await createPerson(hufu)).id, grantRoles: ['owner'] }],
      ['createUser', { username: 'puppet', roles: ['owner'] }],
      ['importUsers', { users: [{ username: 'puppet', roles: ['owner'] }] }],
      ['updateRole', { key: 'owner', protected: false }],
      ['updateRole', { key: 'owner', name: 'changed' }],
      ['deleteRole', { key: 'owner' }],
    ];
    for (const [method, request] of attempts) {
      await expect(hufu.client.admin[method](request, outsider.as), JSON.stringify(request)).rejects.toMatchObject({
        reason: 'PERMISSION_DENIED',
        message: 'the role owner is protected, so this needs a caller who holds it',
      });
    }
  });

  it('keeps its holders from being changed, deleted or signed out by them', async () => {
    const { outsider } = setup;
    const holder = await createPerson(hufu, { roles: ['owner'] }, { device: { platform: 'Kiosk' } });
    for (const change of [{ password: PASSWORD }, { enabled: false }, { revokeRoles: ['owner'] }]) {
      expect(await as(outsider, 'updateUser', { userId: holder.id, ...change })).toBe('PERMISSION_DENIED');
    }
    expect(await as(outsider, 'deleteUser', { userId: holder.id })).toBe('PERMISSION_DENIED');
    expect(await outcome(hufu.client.forceLogout({ userId: holder.id }, outsider.as))).toBe('PERMISSION_DENIED');
    const swept = await hufu.client.admin.endSessions({ filter: { platform: 'Kiosk' } }, outsider.as);
    expect(swept).toMatchObject({ endedCount: 0, skippedCount: 1 });
    expect(await rolesOf(holder)).toEqual(['owner']);
  });

  it('is an ordinary role to its holders and to super_admin', async () => {
    for (const caller of [setup.insider, await createPerson(hufu, { roles: ['super_admin'] })]) {
      const { id } = await createPerson(hufu);
      expect(await as(caller, 'updateUser', { userId: id, grantRoles: ['owner'] })).toBe('OK');
      expect(await outcome(hufu.client.forceLogout({ userId: id }, caller.as))).toBe('OK');
      const { role } = await hufu.client.admin.updateRole({ key: 'owner', name: 'Owner' }, caller.as);
      expect(role).toMatchObject({ name: 'Owner', protected: true });
    }
  });

  it('gets its mark only from somebody who holds it, and the audit log says so', async () => {
    const key = await createRole(hufu);
    expect(await as(setup.outsider, 'updateRole', { key, protected: true })).toBe('PERMISSION_DENIED');
    await hufu.root.admin.updateUser({ userId: setup.insider.id, grantRoles: [key] });
    expect(await as(setup.insider, 'updateRole', { key, protected: true })).toBe('OK');
    const { entries } = await hufu.root.admin.listAuditEntries({ kind: 'role_update' });
    expect(entries.map(({ detail }) => detail)).toContain(`${key} protected`);
  });

  it('is marked, shown and unmarked from the command line, and named by an export', async () => {
    const run = (line) => runHufu(line.split(' '), { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY });
    await run('roles create finance --protected');
    expect((await run('roles update finance --name Money')).stdout).toBe('finance is now named Money.\n');
    expect((await run('roles list')).stdout).toMatch(/^finance +Money \(protected\)/m);
    expect((await run('roles update finance --no-protected')).stdout).toBe('finance is now not protected.\n');
    expect((await run('roles show finance')).stdout).toMatch(/^Protected +no$/m);
    expect((await run('users export')).stderr).toMatch(/does not mark roles as protected: owner\b/);
  });
});
