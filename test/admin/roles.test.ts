import { describe, expect, it, onTestFinished } from 'vitest';
import { outcome, useHufu } from '../support/hufu.js';
import { createHolder, createPerson, createRole } from '../support/people.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

const hufu = useHufu();
const may = ({ client }, { tokens }, requiredPermission) =>
  outcome(client.verify({ token: tokens.accessToken, requiredPermission }));

describe('roles', () => {
  it('are created, changed and deleted, with permissions that come into being on the way', async () => {
    const { admin } = hufu.root;
    const permissions = [{ name: 'posts:read', description: '阅读' }, { name: 'posts:write' }];
    await admin.createRole({ key: 'editor', permissions });
    expect(await outcome(admin.createRole({ key: 'editor' }))).toBe('ALREADY_EXISTS');

    const change = { key: 'editor', name: '编辑', revokePermissions: ['posts:write'] };
    const { role } = await admin.updateRole(change);
    expect(role).toMatchObject({ name: '编辑', permissions: [permissions[0]] });
    expect((await admin.updateRole(change)).role).toEqual(role);

    await admin.deleteRole({ key: 'editor' });
    expect(await outcome(admin.deleteRole({ key: 'editor' }))).toBe('NOT_FOUND');
  });

  it('do not pretend to lose a misspelt permission', async () => {
    const request = { key: await createRole(hufu, 'users:list'), revokePermissions: ['user:list'] };
    await expect(hufu.root.admin.updateRole(request)).rejects.toThrow('no such permission: user:list');
  });

  it('stay while a user holds them, also when grant and delete race', async () => {
    const { admin } = hufu.root;
    const { id } = await createPerson(hufu);
    for (let round = 0; round < 10; round++) {
      const key = await createRole(hufu);
      const race = [admin.updateUser({ userId: id, grantRoles: [key] }), admin.deleteRole({ key })];
      expect(['OK FAILED_PRECONDITION', 'NOT_FOUND OK']).toContain((await Promise.all(race.map(outcome))).join(' '));
    }
    const held = await createHolder(hufu);
    expect(await outcome(admin.deleteRole({ key: held.roles[0].key }))).toBe('FAILED_PRECONDITION');
  });

  it('include super_admin, which cannot be changed and holds even a permission that nobody has named', async () => {
    const { admin } = hufu.root;
    expect(await outcome(admin.updateRole({ key: 'super_admin', name: 'Boss' }))).toBe('FAILED_PRECONDITION');
    expect(await outcome(admin.deleteRole({ key: 'super_admin' }))).toBe('FAILED_PRECONDITION');
    expect(await may(hufu, await hufu.signIn({ id: '1' }), 'never:named')).toBe('OK');
  });
});

describe.skipIf(lacks('postgres'))('on another replica', () => {
  async function startReplica() {
    const replica = await hufu.replica();
    onTestFinished(replica.stop);
    return replica;
  }

  it("a user's roles show in the next Verify", async () => {
    const role = await createRole(hufu, 'stock:read');
    const replica = await startReplica();
    const person = await createPerson(hufu);
    for (let round = 0; round < 3; round++) {
      await hufu.root.admin.updateUser({ userId: person.id, grantRoles: [role] });
      expect(await may(replica, person, 'stock:read')).toBe('OK');
      await hufu.root.admin.updateUser({ userId: person.id, revokeRoles: [role] });
      expect(await may(replica, person, 'stock:read')).toBe('PERMISSION_DENIED');
    }
  });

  it("a role's permissions follow without a new token", async () => {
    const person = await createHolder(hufu, 'stock:read');
    const replica = await startReplica();
    const change = { grantPermissions: [{ name: 'stock:write' }], revokePermissions: ['stock:read'] };
    await hufu.root.admin.updateRole({ key: person.roles[0].key, ...change });
    expect(await may(hufu, person, 'stock:read')).toBe('PERMISSION_DENIED');
    await eventually(async () => (await may(replica, person, 'stock:write')) === 'OK', 'the new permission');
    expect(await may(replica, person, 'stock:read')).toBe('PERMISSION_DENIED');
  });

  it('a role that has just grown is already beyond an administrator', async () => {
    const admin = await createHolder(hufu, 'users:write');
    const key = await createRole(hufu);
    const replica = await startReplica();
    await hufu.root.admin.updateRole({ key, grantPermissions: [{ name: 'vault:open' }] });
    const grab = replica.client.admin.updateUser({ userId: admin.id, grantRoles: [key] }, admin.as);
    expect(await outcome(grab)).toBe('PERMISSION_DENIED');
  });
});
