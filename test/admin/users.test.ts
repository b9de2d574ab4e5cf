import { describe, expect, it } from 'vitest';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createPerson, createRole, listAll } from '../support/people.js';

const hufu = useHufu();
const create = (fields) => hufu.createUser({ password: '', ...fields });
const update = (request) => hufu.root.admin.updateUser(request);
const login = (account, password = PASSWORD) => outcome(hufu.client.login({ account, password }));
const violationOf = (call) => call.then(undefined, ({ violation }) => `${violation?.field}=${violation?.rule}`);

describe('names', () => {
  it('finds a user by each of them, as people type it', async () => {
    const { id } = await create({ username: 'Wang', email: 'Wang@Example.com', phone: '+86 139-0000-0001' });
    for (const account of [' WANG ', 'ｗａｎｇ', 'wang@example.com', '13900000001', '+86 139 0000 0001', id]) {
      expect((await hufu.root.admin.getUser({ account })).user.id, account).toBe(id);
    }
  });

  it.each([
    ['username', 'DEMO'],
    ['username', 'ｄｅｍｏ'],
    ['username', 'de\u200bmo'],
    ['username', 'Demo@Example.com'],
    ['username', '13800000002'],
    ['username', '+86 138-0000-0002'],
    ['username', '12345'],
    ['email', 'DEMO@example.com'],
    ['phone', '+8613800000002'],
    ['phone', '12345'],
    ['id', 'Demo'],
    ['id', '13800000002'],
    ['id', '12345'],
  ])("refuses the %s %j, which would shadow another user's name", async (field, name) => {
    expect(await violationOf(create({ [field]: name }))).toBe(`${field}=taken`);
    if (field === 'id') return;
    const { id } = await create();
    expect(await violationOf(update({ userId: id, [field]: name }))).toBe(`${field}=taken`);
  });

  it('gives a name to just one of several who ask at once, whatever its kind', async () => {
    const asks = ['username', 'phone', 'id', 'username', 'phone'].map((field) => create({ [field]: '13900000009' }));
    expect((await Promise.all(asks.map(outcome))).sort()).toEqual([...Array(4).fill('ALREADY_EXISTS'), 'OK']);
  });

  it('lets users respell their own name, and frees the one they leave', async () => {
    const { id } = await create({ username: 'zhao' });
    expect((await update({ userId: id, username: 'Zhao' })).user.username).toBe('Zhao');
    await update({ userId: id, username: 'qian' });
    expect(await outcome(create({ username: 'zhao' }))).toBe('OK');
  });

  it.each([
    [{ username: '' }, 'username=required'],
    [{ username: 'a\u001b[2Jb' }, 'username=malformed'],
    [{ username: '长'.repeat(85) }, 'username=too_long'],
    [{ email: 'nobody' }, 'email=malformed'],
    [{ phone: 'call me' }, 'phone=malformed'],
    [{ nickname: 'a\0b' }, 'nickname=malformed'],
    [{ id: 'a:b' }, 'id=malformed'],
    [{ password: 'password123' }, 'password=too_common'],
  ])('refuses %j and names the field', async (fields, violation) => {
    expect(await violationOf(create(fields))).toBe(violation);
  });
});

describe('ids', () => {
  it('never gives out that of a deleted user, though the names are free again', async () => {
    const details = { username: 'gone', email: 'gone@example.com', phone: '13900000002' };
    const first = await create(details);
    await hufu.root.admin.deleteUser({ userId: first.id });
    expect(await violationOf(create({ id: first.id }))).toBe('id=taken');
    expect((await create(details)).id).toBe(String(Number(first.id) + 1));
    expect(await outcome(hufu.root.admin.getUser({ userId: first.id }))).toBe('USER_NOT_FOUND');
    expect(await outcome(update({ userId: first.id, enabled: true }))).toBe('USER_NOT_FOUND');
  });

  it("skips a number that is somebody's user name", async () => {
    const last = Number((await create()).id);
    await create({ username: String(last + 2) });
    expect((await create()).id).toBe(String(last + 3));
  });

  it('keeps a given one exactly, and counts on from the safe ones', async () => {
    const last = Number((await create()).id);
    expect((await create({ id: '9007199254740993' })).id).toBe('9007199254740993');
    expect((await create()).id).toBe(String(last + 1));
  });
});

describe('changing a user', () => {
  it.each([
    ['a disable', (userId) => update({ userId, enabled: false }), 'USER_DISABLED'],
    ['a new password', (userId) => update({ userId, password: 'quince-meadow-41' }), 'CREDENTIALS_INVALID'],
    ['a delete', (userId) => hufu.root.admin.deleteUser({ userId }), 'CREDENTIALS_INVALID'],
  ])('ends their sessions at once with %s', async (_name, change, refusal) => {
    const { id, username, tokens } = await createPerson(hufu, { password: PASSWORD });
    await change(id);
    expect(await outcome(hufu.client.verify({ token: tokens.accessToken }))).toBe('SESSION_FORCED_OUT');
    expect(await outcome(hufu.client.refresh({ token: tokens.refreshToken }))).not.toBe('OK');
    expect(await login(username)).toBe(refusal);
  });

  it('tells "disabled" only after the right password, and enabling revives no session', async () => {
    const { id, username, tokens } = await createPerson(hufu, { password: PASSWORD });
    await update({ userId: id, enabled: false });
    expect(await login(username, 'not-the-password')).toBe('CREDENTIALS_INVALID');
    await update({ userId: id, enabled: true });
    expect(await login(username)).toBe('OK');
    expect(await outcome(hufu.client.verify({ token: tokens.accessToken }))).toBe('SESSION_FORCED_OUT');
  });

  it('keeps what is not named, clears what is empty, and signs nobody out for details', async () => {
    const { id, username, as } = await createPerson(hufu, { email: 'kept@example.com', nickname: '小李' });
    await update({ userId: id, email: '', avatar: '/a.png' });
    const { user } = await hufu.client.account.getProfile({}, as);
    expect(user).toMatchObject({ username, email: '', nickname: '小李', avatar: '/a.png', enabled: true });
  });

  it('loses none of several roles granted at once', async () => {
    const { id } = await create();
    const keys = [await createRole(hufu), await createRole(hufu), await createRole(hufu)];
    await Promise.all(keys.map((key) => update({ userId: id, grantRoles: [key] })));
    expect((await hufu.root.admin.getUser({ userId: id })).user.roles.map(({ key }) => key)).toEqual(keys);
  });

  it('names a role that does not exist, in a grant and in a revocation', async () => {
    for (const field of ['grantRoles', 'revokeRoles']) {
      await expect(update({ userId: '12345', [field]: ['编辑'] })).rejects.toThrow('no such role: 编辑');
    }
  });

  it('lets no password sign in a user who has none', async () => {
    expect(await login((await create()).username)).toBe('CREDENTIALS_INVALID');
  });
});

describe('listing users', () => {
  const ids = async (request) => (await listAll(hufu.root.admin.listUsers, 'users', request)).map(({ id }) => id);

  it('pages through everyone once, in the order of their ids', async () => {
    await create({ id: '20' });
    await create({ id: '3' });
    const all = await ids({ pageSize: 1000 });
    expect(all.slice(0, 4)).toEqual(['1', '3', '20', '12345']);
    expect(await ids({ pageSize: 3 })).toEqual(all);
  });

  it('filters by role, state and prefix, in which % and _ are plain characters', async () => {
    const role = await createRole(hufu);
    const plain = await create({ username: 'Lot_a', roles: [role] });
    const disabled = await create({ username: 'lotta', roles: [role] });
    await update({ userId: disabled.id, enabled: false });
    expect(await ids({ role })).toEqual([plain.id, disabled.id]);
    expect(await ids({ role, enabled: false })).toEqual([disabled.id]);
    expect(await ids({ prefix: 'LOT_' })).toEqual([plain.id]);
    expect(await ids({ prefix: '%' })).toEqual([]);
  });

  it('refuses a page token that it did not write, and a negative size', async () => {
    expect(await violationOf(hufu.root.admin.listUsers({ pageToken: '!!' }))).toBe('page_token=malformed');
    expect(await violationOf(hufu.root.admin.listUsers({ pageSize: -1 }))).toBe('page_size=malformed');
  });
});
