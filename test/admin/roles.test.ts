import { sql } from 'kysely';
import { describe, expect, it, onTestFinished } from 'vitest';
import { outcome, useHufu } from '../support/hufu.js';
import { createHolder, createPerson, createRole, listAll } from '../support/people.js';
import { lacks } from '../support/programs.js';
import { describeStores } from '../support/stores.js';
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

  it('are listed all at once, by page or by key', async () => {
    const { admin } = hufu.root;
    const [key] = [await createRole(hufu, 'users:list'), await createRole(hufu)];
    const { roles, permissions } = await admin.listRoles();
    expect(await admin.listRoles({ pageSize: 1 })).toMatchObject({ roles: [roles[0]], permissions });
    expect(await listAll(admin.listRoles, 'roles', { pageSize: 2 })).toEqual(roles);
    expect((await admin.listRoles({ key })).roles).toEqual([roles.at(-2)]);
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

describeStores('a server that knows nothing of stamps', (store) => {
  const hufu = useHufu({ store, demoUsers: false });

  /** Changes a role as the first release does. */
  const change = (statement) =>
    hufu.server.core.database.db.transaction().execute(async (transaction) => {
      await sql`update counters set value = value + 1 where name = 'roles'`.execute(transaction);
      await sql.raw(statement).execute(transaction);
    });

  it('has each of its changes to a role noticed', async () => {
    const shown = async () => (await hufu.root.admin.listRoles({ key: 'old' })).roles;
    await change(`insert into roles (id, key, name) values (900, 'old', 'Old')`);
    expect(await shown()).toEqual([{ id: 900, key: 'old', name: 'Old', protected: false, permissions: [] }]);
    await change(`update roles set name = 'Renamed' where id = 900`);
    expect(await shown()).toMatchObject([{ name: 'Renamed' }]);
    await change(`
      with added as (insert into permissions (name, description) values ('new:one', '') returning id)
      insert into role_permissions select 900, id from added`);
    expect(await shown()).toMatchObject([{ permissions: [{ name: 'new:one' }] }]);
    await change('delete from role_permissions where role_id = 900');
    expect(await shown()).toMatchObject([{ permissions: [] }]);
    await change('delete from roles where id = 900');
    expect(await shown()).toEqual([]);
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
    const admin = await createHolder(hufu, 'users:write', 'roles:write');
    const key = await createRole(hufu);
    const replica = await startReplica();
    await hufu.root.admin.updateRole({ key, grantPermissions: [{ name: 'vault:open' }] });
    const grab = replica.client.admin.updateUser({ userId: admin.id, grantRoles: [key] }, admin.as);
    expect(await outcome(grab)).toBe('PERMISSION_DENIED');
  });
});
