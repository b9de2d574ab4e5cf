import { sql } from 'kysely';
import { describe, expect, it, onTestFinished } from 'vitest';
import { DAY } from '../../src/runtime/clock.js';
import { AuditQueue } from '../../src/server/audit/queue.js';
import { connectPostgres } from '../../src/server/database/postgres.js';
import { pruneDatabase } from '../../src/server/database/prune.js';
import { PASSWORD } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createHolder, createPerson, createRole, listAll } from '../support/people.js';
import { query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { describeStores } from '../support/stores.js';

const searchIn = (hufu, request) => listAll(hufu.root.admin.listAuditEntries, 'entries', request);

describe('the audit log', () => {
  const hufu = useHufu();
  const search = (request) => searchIn(hufu, request);
  const storyOf = async (userId) =>
    (await search({ userId })).reverse().map(({ kind, reason, outcome }) => `${kind} ${reason || outcome}`);

  it("tells a user's story in order", async () => {
    const { client, root, clock } = hufu;
    const { id, username: account } = await hufu.createUser();
    const step = async (call) => {
      clock.advance('31s');
      return call().catch(() => {});
    };
    await step(() => client.login({ account, password: 'not-the-password' }));
    const { tokens: first } = await step(() => client.login({ account, password: PASSWORD }));
    const { tokens: second } = await step(() => client.refresh({ token: first.refreshToken }));
    await client.verify({ token: second.accessToken });
    await step(() => client.refresh({ token: first.refreshToken }));
    const { tokens: third } = await step(() => hufu.signIn({ id }));
    const change = { oldPassword: PASSWORD, newPassword: 'quince-meadow-41' };
    await step(() => client.account.changePassword(change, { accessToken: third.accessToken }));
    await step(() => client.logout({ token: third.accessToken }));
    await step(() => root.forceLogout({ userId: id }));
    await step(() => root.admin.updateUser({ userId: id, enabled: false }));
    await step(() => root.admin.deleteUser({ userId: id }));

    expect(await storyOf(id)).toEqual([
      'user_create success',
      'login CREDENTIALS_INVALID',
      'login success',
      'refresh success',
      'replay TOKEN_REUSED',
      'login success',
      'password_change success',
      'logout success',
      'force_logout success',
      'user_update success',
      'user_delete success',
    ]);
  });

  it('notes the address, device and request of a login', async () => {
    const user = await hufu.createUser({ password: '' });
    const device = { ip: '203.0.113.9', platform: 'ios', userAgent: '浏览器\0/1.0' };
    const { session } = await hufu.root.login({ trustedUserId: user.id, device }, { requestId: 'request-1' });
    expect(await search({ userId: user.id, kind: 'login' })).toMatchObject([
      {
        at: new Date(hufu.clock()),
        actor: 'api-key:1',
        sessionId: session.id,
        ip: '203.0.113.9',
        platform: 'iOS',
        userAgent: '浏览器 /1.0',
        requestId: 'request-1',
      },
    ]);
  });

  it('says who changed what, and who was refused, without the values', async () => {
    const admin = await createHolder(hufu, 'users:write');
    const [{ id: userId }, role] = [await createPerson(hufu), await createRole(hufu)];
    await hufu.client.admin.updateUser({ userId, email: 'new@example.com', grantRoles: [role] }, admin.as);
    await outcome(hufu.client.admin.updateUser({ userId, grantRoles: ['super_admin'] }, admin.as));
    expect(await search({ userId, kind: 'user_update' })).toMatchObject([
      { actor: `user:${admin.id}`, outcome: 'failure', reason: 'PERMISSION_DENIED' },
      { actor: `user:${admin.id}`, outcome: 'success', detail: `email +${role}` },
    ]);
  });

  it('cannot be filled with forged tokens or malformed requests', async () => {
    const before = await search({});
    await outcome(hufu.client.refresh({ token: 'not.a.token' }));
    await outcome(hufu.client.refresh({ token: crypto.randomUUID(), userId: '12345' }));
    await outcome(hufu.client.login({}));
    await outcome(hufu.client.forceLogout({ userId: '12345' }));
    expect(await search({})).toEqual(before);
  });

  it('is searched by time, from `since` up to but not including `until`', async () => {
    const user = await hufu.createUser({ password: '' });
    const times = [];
    for (let count = 0; count < 3; count++) {
      hufu.clock.advance('1m');
      times.push(new Date(hufu.clock()));
      await hufu.signIn(user);
    }
    const found = await search({ since: times[0], until: times[2] });
    expect(found.map(({ at }) => at)).toEqual([times[1], times[0]]);
  });

  it('pages without a gap or a repeat through entries of one millisecond, while more arrive', async () => {
    const user = await hufu.createUser({ password: '' });
    for (let count = 0; count < 7; count++) await hufu.signIn(user);
    const all = await search({ userId: user.id });
    async function busyPage(request) {
      const page = await hufu.root.admin.listAuditEntries(request);
      await hufu.signIn(user);
      return page;
    }
    expect(all).toHaveLength(8);
    expect(await listAll(busyPage, 'entries', { userId: user.id, pageSize: 3 })).toEqual(all);
  });

  it('lists the kinds when it is asked for an unknown one', async () => {
    await expect(search({ kind: 'signin' })).rejects.toThrow('kind must be one of login, refresh');
  });

  it('lets no admin change commit without its entry', async () => {
    const { db } = hufu.server.core.database;
    const { admin } = hufu.root;
    const [person, key] = [await createPerson(hufu), await createRole(hufu)];
    const state = async () => [await admin.listUsers({ pageSize: 1000 }), await admin.listRoles()];
    const before = await state();

    await sql`alter table audit_log add constraint broken check (reason <> '' or kind = 'login') not valid`.execute(db);
    onTestFinished(() => sql`alter table audit_log drop constraint broken`.execute(db));
    const changes = [
      () => admin.createUser({ username: 'unrecorded' }),
      () => admin.updateUser({ userId: person.id, enabled: false }),
      () => admin.deleteUser({ userId: person.id }),
      () => admin.createRole({ key: 'unrecorded' }),
      () => admin.updateRole({ key, name: 'unrecorded' }),
      () => admin.deleteRole({ key }),
    ];
    for (const change of changes) expect(await outcome(change())).toBe('INTERNAL');
    expect(await state()).toEqual(before);
    expect(await outcome(hufu.client.verify({ token: person.tokens.accessToken }))).toBe('OK');
  });

  it.skipIf(lacks('postgres'))('writes what is queued when the server stops', async () => {
    const replica = await hufu.replica();
    const { audit } = replica.server.core;
    for (let count = 0; count < 2500; count++) audit.add({ at: hufu.clock(), kind: 'refresh', userId: 'leaving' });
    await replica.stop();
    const counted = await query(hufu.env.DATABASE_URL, "select count(*)::int from audit_log where user_id = 'leaving'");
    expect(counted).toEqual([{ count: 2500 }]);
  });

  it('bounds its queue, and counts what it drops', () => {
    const queue = new AuditQueue(hufu.server.core.database.db);
    for (let count = 0; count < 50_003; count++) queue.add({ at: 0, kind: 'refresh' });
    expect([queue.length, queue.dropped]).toEqual([50_000, 3]);
  });

  it('keeps its queue while Postgres is down', async () => {
    const down = connectPostgres(`postgres://hufu@127.0.0.1:${await freePort()}/none`, 1);
    onTestFinished(down.close);
    const queue = new AuditQueue(down.bulk);
    queue.add({ at: hufu.clock(), kind: 'refresh' });
    expect([await outcome(queue.flush()), queue.length, queue.dropped]).toEqual(['UNAVAILABLE', 1, 0]);
  });

  it('goes on after a batch that Postgres refuses', async () => {
    const queue = new AuditQueue(hufu.server.core.database.db);
    queue.add({ at: hufu.clock(), kind: 'refresh', userId: 'after', platform: '\0' });
    await expect(queue.flush()).rejects.toThrow();
    queue.add({ at: hufu.clock(), kind: 'logout', userId: 'after' });
    await queue.flush();
    expect([queue.dropped, await storyOf('after')]).toEqual([1, ['logout success']]);
  });
});

describeStores('pruning', (store) => {
  const hufu = useHufu({ store, demoUsers: false });

  it('deletes what has outlived its use, however much, and keeps the rest', async () => {
    const { database, audit } = hufu.server.core;
    const count = async (table) =>
      (await sql`select count(*)::int from ${sql.table(table)}`.execute(database.db)).rows[0].count;
    const prune = () => pruneDatabase(database.bulk, { audit: 30 * DAY, sessionMaxAge: 90 * DAY }, hufu.clock());

    const old = await createPerson(hufu);
    await hufu.root.admin.updateUser({ userId: old.id, nickname: 'journalled' });
    await outcome(hufu.client.login({ account: old.username, password: 'not-the-password' }));
    for (let added = 0; added < 5100; added++) audit.add({ at: hufu.clock(), kind: 'refresh' });
    await audit.flush();
    await prune();
    expect(await count('audit_log')).toBe(5104);
    expect([await count('session_records'), await count('throttles')]).toEqual(store === 'redis' ? [0, 0] : [1, 3]);

    hufu.clock.advance('31d');
    const recent = await createPerson(hufu);
    await prune();
    expect((await searchIn(hufu, {})).map(({ userId }) => userId)).toEqual([recent.id, recent.id]);
    expect([await count('session_records'), await count('throttles')]).toEqual(store === 'redis' ? [0, 0] : [1, 0]);
    expect(await outcome(hufu.client.verify({ token: recent.tokens.accessToken }))).toBe('OK');

    // The journal stays for as long as a session that it ended could have lived. Only Redis needs a profile in it.
    const { rows } = await sql`select entry from journal`.execute(database.db);
    expect(rows.map(({ entry }) => entry.includes('journalled'))).toEqual([store === 'redis']);
    hufu.clock.advance('61d');
    await prune();
    expect(await count('journal')).toBe(0);
  });
});
