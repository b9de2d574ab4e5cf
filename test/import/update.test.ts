import { describe, expect, it } from 'vitest';
import { isOwnHash } from '../../src/server/passwords/hashes/index.js';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { runHufu } from '../support/processes.js';
import { describeStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';
import { DIGEST, exportAll, HASH, PHP, sha256, table, useFolder } from './fixtures.js';

const ALL = ['username', 'email', 'phone', 'nickname', 'avatar', 'password_hash', 'disabled', 'roles', 'created_at'];

describeStores('ImportUsers with update_fields', (store) => {
  const hufu = useHufu({ store });
  const add = (...users) => hufu.root.admin.importUsers({ users });
  const update = (users, more = {}) => hufu.root.admin.importUsers({ users, updateFields: ALL, ...more });
  const login = (account, password) => hufu.client.login({ account, password });
  const verify = ({ tokens }) => outcome(hufu.client.verify({ token: tokens.accessToken }));
  const stored = async (id) => (await exportAll(hufu)).find((user) => user.id === id);
  const rehashed = ({ user }) => eventually(async () => isOwnHash((await stored(user.id)).passwordHash), 'a rehash');

  it('changes the named fields as UpdateUser would, and gives the same answer in a dry run', async () => {
    await add({ id: '21', username: 'lin', nickname: 'Lin', avatar: '/a', passwordHash: HASH, roles: ['a', 'b'] });
    const session = await login('lin', PHP.bcrypt.password);
    await rehashed(session);
    const record = {
      id: '21',
      username: 'lin',
      email: 'lin@example.org',
      roles: ['c', 'b'],
      createdAt: new Date(1e12),
    };
    const request = { updateFields: ['email', 'avatar', 'roles', 'created_at'] };
    const before = await stored('21');
    const dry = await update([record, { username: 'fresh' }], { ...request, dryRun: true });
    expect(await stored('21')).toEqual(before);
    expect(dry).toMatchObject({ importedCount: 1, skippedCount: 0, createdRoles: ['c'], updates: { updatedCount: 1 } });
    expect(dry.updates.changes).toEqual({ email: 1, avatar: 1, created_at: 1, '+c': 1, '-a': 1 });

    expect(await update([record, { username: 'fresh' }], request)).toEqual(dry);
    expect(await stored('21')).toEqual({ ...before, ...record, avatar: '', roles: ['b', 'c'] });
    expect((await hufu.client.verify({ token: session.tokens.accessToken })).principal.roles).toEqual(['b', 'c']);
    const { entries } = await hufu.root.admin.listAuditEntries({ kind: 'user_update', userId: '21' });
    expect(entries).toMatchObject([{ actor: 'api-key:1', detail: 'email avatar created_at +c -a' }]);

    await update([{ ...record, disabled: true }], { updateFields: ['disabled'] });
    expect(await verify(session)).toBe('SESSION_FORCED_OUT');
  });

  it.each([
    ['bcrypt', PHP.bcrypt, PHP.argon2i],
    ['digest', DIGEST, { password: 'another-password', hash: sha256('another-password') }],
  ])(
    'replaces an imported %s password only if the record has another, also after a login',
    async (username, old, next) => {
      await add({ username, passwordHash: old.hash });
      const unchanged = { skippedCount: 1, updates: { updatedCount: 0, keptPasswordCount: 0 } };
      expect(await update([{ username, passwordHash: old.hash }])).toMatchObject(unchanged);
      const session = await login(username, old.password);
      await rehashed(session);
      await hufu.root.admin.updateUser({ userId: session.user.id, enabled: true });
      expect(await update([{ username, passwordHash: old.hash }])).toMatchObject(unchanged);
      expect(await verify(session)).toBe('OK');

      expect((await update([{ username, passwordHash: next.hash }])).updates.changes).toEqual({ password: 1 });
      expect(await verify(session)).toBe('SESSION_FORCED_OUT');
      expect((await stored(session.user.id)).passwordHash).not.toBe(sha256(next.password));
      expect(await outcome(login(username, old.password))).toBe('CREDENTIALS_INVALID');
      expect(await outcome(login(username, next.password))).toBe('OK');
    },
  );

  it("replaces an imported hash that is of Hufu's own kind", async () => {
    const { passwordHash } = await stored((await hufu.createUser()).id);
    await add({ username: 'twin', passwordHash });
    await update([{ username: 'twin', passwordHash: HASH }]);
    expect(await outcome(login('twin', PHP.bcrypt.password))).toBe('OK');
  });

  it('repairs a wrong suffix', async () => {
    const users = [{ username: 'peppered', passwordHash: sha256('a-password-pepper') }];
    await hufu.root.admin.importUsers({ users, sha256Suffix: 'wrong' });
    await update(users, { sha256Suffix: '-pepper' });
    expect(await outcome(login('peppered', 'a-password'))).toBe('OK');
  });

  it('keeps a password that was changed in Hufu, and no trace of the one before', async () => {
    const record = { id: '22', username: 'changer', passwordHash: DIGEST.hash };
    await add(record);
    const session = await login('changer', DIGEST.password);
    const change = { oldPassword: DIGEST.password, newPassword: PASSWORD };
    await hufu.client.account.changePassword(change, { accessToken: session.tokens.accessToken });
    for (const passwordHash of [DIGEST.hash, HASH, '']) {
      expect((await update([{ ...record, passwordHash }])).updates).toMatchObject({
        updatedCount: 0,
        keptPasswordCount: 1,
      });
    }
    expect([await verify(session), await outcome(login('changer', PASSWORD))]).toEqual(['OK', 'OK']);
    const row = hufu.server.core.database.db.selectFrom('users').select('password_origin').where('id', '=', '22');
    expect(await row.execute()).toEqual([{ password_origin: null }]);
  });

  it("takes a record for a user who was renamed, but not for a stranger with the record's id", async () => {
    await add({ id: '23', username: 'before', passwordHash: HASH });
    expect((await update([{ id: '23', username: 'after', passwordHash: HASH }])).updates.changes).toEqual({
      username: 1,
    });
    const before = await exportAll(hufu);
    const { problems } = await update([
      { id: '12345', username: 'stranger', passwordHash: HASH },
      { username: 'other' },
    ]);
    expect(problems).toMatchObject([{ index: 0, field: 'id' }]);
    expect(await exportAll(hufu)).toEqual(before);
  });

  it('takes the lack of a password for no sign that two people are one', async () => {
    await add({ id: '24', username: 'service' });
    expect((await update([{ id: '24', username: 'someone' }])).problems).toMatchObject([{ index: 0, field: 'id' }]);
    await update([{ id: '26', username: 'service' }], { yieldingUserIds: ['24'] });
    expect((await update([{ id: '24', username: 'renamed' }])).updates.changes).toEqual({ username: 1 });
  });

  it('disables a left-out user whom the source renamed, but not one who was made in Hufu with their id', async () => {
    await add({ id: '25', username: 'leaver', passwordHash: HASH });
    const staff = await hufu.createUser({ username: 'staff' });
    const leftOut = [
      { id: '25', username: 'deleted-25' },
      { id: staff.id, username: 'spammer' },
    ];
    expect((await update([], { leftOut })).problems).toMatchObject([{ index: 1, field: 'left_out' }]);
    await update([], { leftOut: leftOut.slice(0, 1) });
    expect([(await stored('25')).disabled, (await stored(staff.id)).disabled]).toEqual([true, false]);
  });

  it('refuses to demote the last super_admin, before it changes anyone', async () => {
    const before = await exportAll(hufu);
    const users = [{ username: 'demo', roles: ['x'] }, { username: 'admin' }];
    for (const dryRun of [true, false]) {
      expect(await outcome(update(users, { dryRun, updateFields: ['roles'] }))).toBe('FAILED_PRECONDITION');
    }
    expect(await exportAll(hufu)).toEqual(before);
  });

  it('gives the caller no more power than UpdateUser does', async () => {
    await hufu.root.admin.createRole({ key: 'clerk', permissions: [{ name: 'users:write' }] });
    await hufu.root.admin.createRole({ key: 'plain' });
    const clerk = await hufu.createUser({ password: '', roles: ['clerk'] });
    const { accessToken } = (await hufu.signIn(clerk)).tokens;
    const attempt = (request) => outcome(hufu.client.admin.importUsers(request, { accessToken }));
    for (const dryRun of [true, false]) {
      const refused = [
        { updateFields: ['nickname'], users: [{ username: 'admin', nickname: 'x' }] },
        { updateFields: ['nickname'], leftOut: [{ id: '1' }] },
        {
          updateFields: ['phone'],
          users: [{ username: 'thief', phone: (await stored('1')).phone }],
          yieldingUserIds: ['1'],
        },
        { updateFields: ['roles'], users: [{ username: 'demo', roles: ['super_admin'] }] },
        { updateFields: ['roles'], users: [{ username: clerk.username, roles: ['clerk', 'plain'] }] },
      ];
      for (const request of refused) expect(await attempt({ ...request, dryRun })).toBe('PERMISSION_DENIED');
    }
    expect(await attempt({ updateFields: ['nickname'], users: [{ username: clerk.username, nickname: 'x' }] })).toBe(
      'OK',
    );
    expect(await attempt({ updateFields: ['id'] })).toBe('INVALID_ARGUMENT');
  });
});

describe('hufu users import --update', () => {
  const hufu = useHufu({ demoUsers: false });
  const folder = useFolder();
  const login = (account) => outcome(hufu.client.login({ account, password: PHP.bcrypt.password }));

  async function run(rows, ...flags) {
    const env = { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY };
    const { code, stdout } = await runHufu(['users', 'import', folder.save(table(rows)), '--json', ...flags], env);
    return { code, ...JSON.parse(stdout) };
  }

  it('repairs an import that had the status the wrong way round and took in deleted users', async () => {
    const rows = [
      ['id', 'username', 'password', 'status', 'del_flag'],
      ['1', 'good', HASH, '0', '0'],
      ['2', 'stopped', HASH, '1', '0'],
      ['3', 'gone', HASH, '1', '2'],
    ];
    const logins = () => Promise.all(['good', 'stopped', 'gone'].map(login));
    await run(rows, '--column', 'del_flag=ignore');
    const flags = ['--disabled-when', 'status=1', '--skip-when', 'del_flag=2'];
    expect((await run(rows, ...flags)).warnings).toEqual([expect.stringContaining('--update')]);
    const dry = await run(rows, ...flags, '--update', '--dry-run');
    expect(await logins()).toEqual(['USER_DISABLED', 'OK', 'OK']);

    expect(dry).toMatchObject({ code: 0, updated: 2, leftOutDisabled: 1, changes: { enabled: 1, disabled: 2 } });
    expect(dry.warnings).toContain('The file enables 1 user disabled on the server: 1.');
    expect(await run(rows, ...flags, '--update')).toEqual({ ...dry, dryRun: false });
    expect(await logins()).toEqual(['OK', 'USER_DISABLED', 'USER_DISABLED']);
    expect(await run(rows, ...flags, '--update')).toMatchObject({ updated: 0, alreadyThere: 2, skipped: 3 });
  });

  it('applies a final export in which names have changed hands, and names the users that it lacks', async () => {
    const header = ['id', 'username', 'phone', 'password', 'is_deleted'];
    const user = (id, name, phone, deleted = '0') => [`${id}`, name, phone && `1390000${phone}`, HASH, deleted];
    const fillers = Array.from({ length: 600 }, (_, at) => user(1000 + at, `u${at}`, ''));
    await run([
      header,
      user(11, 'ann', '0011'),
      ...fillers,
      user(12, 'bob', '0012'),
      user(13, 'cy', '0013'),
      user(14, 'erased', ''),
    ]);

    const final = [
      header,
      user(11, 'ann', '0012'),
      user(15, 'cy', '0013'),
      ...fillers,
      user(12, 'bob', '0011'),
      user(13, 'cy', '0013', '1'),
    ];
    const report = await run(final, '--update');
    expect(report).toMatchObject({ code: 0, imported: 1, updated: 2, leftOutDisabled: 1, alreadyThere: 600 });
    expect(report.warnings).toContainEqual(
      expect.stringMatching(/2 enabled users that the file does not have.*: 1, 14\./),
    );
    expect((await exportAll(hufu)).filter(({ id }) => id.length === 2)).toMatchObject([
      { id: '11', username: 'ann', phone: '13900000012' },
      { id: '12', username: 'bob', phone: '13900000011' },
      { id: '13', username: '', phone: '', disabled: true },
      { id: '14', username: 'erased', disabled: false },
      { id: '15', username: 'cy', phone: '13900000013', disabled: false },
    ]);
  });

  it('takes no name from a user whom the file does not have', async () => {
    const { id } = await hufu.createUser({ username: 'local' });
    const report = await run(
      [
        ['id', 'username', 'password'],
        ['16', 'local', HASH],
      ],
      '--update',
    );
    expect(report).toMatchObject({ code: 1, problems: [{ line: 2, message: expect.stringContaining(`user ${id}`) }] });
  });

  it('leaves alone what the file has no column for, and a user who came back after a deletion', async () => {
    await hufu.createUser({ username: 'back', nickname: 'Back', email: 'back@example.org' });
    const rows = [
      ['username', 'deleted_at'],
      ['back', '2020-01-02'],
      ['back', ''],
      ['stopped', ''],
    ];
    const before = await exportAll(hufu);
    const report = await run(rows, '--update', '--without-passwords');
    expect(report).toMatchObject({ code: 0, alreadyThere: 2 });
    expect(report.warnings).toContainEqual(expect.stringMatching(/does not enable 1 user disabled on the server: 2\./));
    expect(await exportAll(hufu)).toEqual(before);
  });

  it('takes away a password that a row lacks, unless every row lacks one', async () => {
    const rows = (first, second) => [
      ['username', 'password'],
      ['first', first],
      ['second', second],
    ];
    await run(rows(HASH, HASH));
    expect(await run(rows('', ''), '--update')).toMatchObject({ updated: 0 });
    expect(await run(rows(HASH, ''), '--update')).toMatchObject({ changes: { password: 1 } });
    expect([await login('first'), await login('second')]).toEqual(['OK', 'CREDENTIALS_INVALID']);
  });

  it('warns when most passwords change, as they do if a flag of the first import is forgotten', async () => {
    const rows = [
      ['username', 'password'],
      ['suffixed', sha256('a-password-x')],
    ];
    const warning = expect.stringMatching(/^Most passwords differ/);
    await run(rows, '--sha256-suffix=-x');
    expect((await run(rows, '--update', '--sha256-suffix=-x')).warnings).not.toContainEqual(warning);
    expect((await run(rows, '--update', '--dry-run')).warnings).toContainEqual(warning);
    expect((await run(rows, '--update')).warnings).toContainEqual(warning);
  });

  it("names the line of a skipped row that has a stranger's id", async () => {
    const { id } = await hufu.createUser({ username: 'staff' });
    const rows = [
      ['id', 'username', 'password', 'status'],
      [id, 'spammer', HASH, 'deleted'],
    ];
    expect(await run(rows, '--update')).toMatchObject({ code: 1, problems: [{ line: 2, field: 'id' }] });
  });

  it('gives no new user the id of a row that was left out', async () => {
    await run([
      ['id', 'username', 'password', 'deleted_at'],
      ['8999', 'living', HASH, ''],
      ['9000', 'last', HASH, '2020-01-02'],
    ]);
    expect((await hufu.createUser({ password: '' })).id).toBe('9001');
  });
});
