import { hashSync } from '@node-rs/bcrypt';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createPerson, createRole } from '../support/people.js';
import { createEnrolled, issueCode, totpAt } from '../support/second-factor.js';
import { describeStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';
import { cursorNow, eventsOf, readAll } from './support.js';

const NEW_PASSWORD = 'a newer long password';

describeStores('the event log', (store) => {
  const hufu = useHufu({ store, demoUsers: false, env: { HUFU_REGISTRATION: 'open' } });
  const during = (work) => eventsOf(hufu.root, work);
  const list = (request) => hufu.root.events.listEvents(request);
  const db = () => hufu.server.core.database.db;
  const createUser = (fields) => hufu.createUser({ password: '', ...fields });
  const update = ({ id }, fields) => hufu.root.admin.updateUser({ userId: id, ...fields });
  const userIdsAfter = async (cursor) => (await readAll(hufu.root, cursor)).events.map(({ userId }) => userId);

  it('gives a cursor before it has any event, and says no more of a user than their id', async () => {
    const empty = await list();
    expect(empty).toEqual({ events: [], cursor: await cursorNow(hufu.root) });
    const started = Date.now();
    const { user } = await hufu.client.account.register({ username: 'registered', password: PASSWORD });

    const { events, cursor } = await list({ cursor: empty.cursor });
    const [id, at] = [expect.stringMatching(/^[\w-]+$/), expect.toSatisfy((time) => time >= started - 1000)];
    expect(events).toEqual([{ id, type: 'user.created', userId: user.id, at, changedFields: [], cursor }]);
    expect(await list({ cursor: ` ${cursor}\n` })).toEqual({ events: [], cursor });
  });

  describe('has one event for', () => {
    it('a new user with roles, and for a deleted one with roles and a second factor', async () => {
      const roles = [await createRole(hufu), await createRole(hufu)];
      expect(await during(() => createUser({ id: 'new', roles }))).toEqual(['user.created new']);
      const { id } = await createEnrolled(hufu, { roles });
      expect(await during(() => hufu.root.admin.deleteUser({ userId: id }))).toEqual([`user.deleted ${id}`]);
    });

    it('an edit, which names the fields that changed', async () => {
      const [held, other] = [await createRole(hufu), await createRole(hufu)];
      const user = await createUser({ roles: [held] });
      for (const [fields, names] of [
        [{ username: 'renamed' }, 'username'],
        [{ username: 'Renamed', nickname: '' }, 'username'],
        [{ email: 'a@example.com', phone: '13800138000' }, 'email phone'],
        [{ email: '' }, 'email'],
        [{ nickname: 'N', avatar: 'https://example.com/a.png' }, 'avatar nickname'],
        [{ enabled: false }, 'enabled'],
        [{ enabled: true, password: PASSWORD, grantRoles: [other] }, 'enabled password roles'],
        [{ revokeRoles: [held, other] }, 'roles'],
      ]) {
        expect(await during(() => update(user, fields))).toEqual([`user.updated ${user.id} ${names}`]);
      }
    });

    it('a password that its user changes or resets', async () => {
      const { id, account, as } = await createPerson(hufu, { password: PASSWORD });
      const events = await during(async () => {
        await hufu.client.account.changePassword({ oldPassword: PASSWORD, newPassword: NEW_PASSWORD }, as);
        const code = await issueCode(hufu, { id }, 'PASSWORD_RESET');
        await hufu.client.account.resetPassword({ account, code, newPassword: PASSWORD });
      });
      expect(events).toEqual(Array(2).fill(`user.updated ${id} password`));
    });

    it('a second factor that is confirmed, removed or reset', async () => {
      const { account } = hufu.client;
      const { id, as } = await createPerson(hufu, { password: PASSWORD });
      const changed = [`user.updated ${id} has_second_factor`];
      for (const end of [
        (otp) => account.removeTotp({ password: PASSWORD, otp }, as),
        () => hufu.root.admin.resetSecondFactor({ userId: id }),
      ]) {
        let otp = '';
        const enrol = async () => {
          const { secret } = await account.enrollTotp({ password: PASSWORD }, as);
          [otp] = (await account.confirmTotp({ otp: totpAt(secret, hufu.clock()) }, as)).recoveryCodes;
        };
        expect(await during(enrol)).toEqual(changed);
        expect(await during(() => end(otp))).toEqual(changed);
      }
    });

    it('each step of a suspension', async () => {
      const user = await createUser();
      const suspend = (reason) => hufu.root.admin.suspendUser({ userId: user.id, duration: { seconds: 60 }, reason });
      async function runOut() {
        hufu.clock.advance('61s');
        await hufu.server.core.suspensions.sweep();
      }
      for (const [step, names] of [
        [() => suspend('spam'), 'enabled suspension'],
        [() => suspend('fraud'), 'suspension'],
        [() => update(user, { nickname: 'N' }), 'nickname'],
        [() => update(user, { enabled: false }), 'suspension'],
        [() => hufu.root.admin.unsuspendUser({ userId: user.id }), 'suspension'],
        [() => suspend('spam'), 'suspension'],
        [() => update(user, { enabled: true }), 'suspension'],
        [runOut, 'enabled suspension'],
      ]) {
        expect(await during(step)).toEqual([`user.updated ${user.id} ${names}`]);
      }
    });

    it('each user whom an import adds or changes', async () => {
      const users = ['kept', 'changed'].map((id) => ({ id, username: id, roles: ['imported'] }));
      const add = () => hufu.root.admin.importUsers({ users });
      expect(await during(add)).toEqual(['user.created kept', 'user.created changed']);
      expect(await during(add)).toEqual([]);

      Object.assign(users[1], { createdAt: new Date(1e12), roles: [] });
      const change = () => hufu.root.admin.importUsers({ users, updateFields: ['created_at', 'roles'] });
      expect(await during(change)).toEqual(['user.updated changed created_at roles']);
    });
  });

  it('has no event for a rehash, an edit that changes nothing, a refused edit or a rollback', async () => {
    const passwordHash = hashSync(PASSWORD, 4);
    await hufu.root.admin.importUsers({ users: [{ id: 'old', username: 'old', passwordHash, roles: ['member'] }] });
    const { username } = await createUser();
    const events = await during(async () => {
      await hufu.client.login({ account: 'old', password: PASSWORD });
      await eventually(async () => (await hufu.server.core.users.byId('old')).passwordHash !== passwordHash);
      await update({ id: 'old' }, { username: 'old', enabled: true, grantRoles: ['member'] });
      expect(await outcome(update({ id: 'old' }, { username }))).toBe('ALREADY_EXISTS');
      const undone = db()
        .transaction()
        .execute(async (transaction) => {
          await sql`update users set nickname = 'undone' where id = 'old'`.execute(transaction);
          throw new Error('undone');
        });
      await expect(undone).rejects.toThrow('undone');
    });
    expect(events).toEqual([]);
  });

  it.skipIf(store === 'embedded')('orders events by commit, and lets no open transaction hold up another', async () => {
    const [slow, quick] = [await createUser(), await createUser()];
    const start = await cursorNow(hufu.root);
    const meanwhile = await db()
      .transaction()
      .execute(async (transaction) => {
        await sql`update users set nickname = 'slow' where id = ${slow.id}`.execute(transaction);
        await update(quick, { nickname: 'quick' });
        return list({ cursor: start });
      });
    expect(meanwhile.events).toMatchObject([{ userId: quick.id }]);
    expect(await userIdsAfter(meanwhile.cursor)).toEqual([slow.id]);
  });

  it("pages through an import, and continues from any event's cursor", async () => {
    const start = await cursorNow(hufu.root);
    const ids = Array.from({ length: 1000 }, (_, index) => `${5000 + index}`);
    await hufu.root.admin.importUsers({ users: ids.map((id) => ({ id, username: `paged${id}` })) });
    await createUser({ id: '6000' });
    await sql`update users set avatar = 'a' where length(id) = 4 and id between '5000' and '6000'`.execute(db());

    const { events } = await readAll(hufu.root, start, 333);
    expect(events.map(({ userId }) => userId)).toEqual([...ids, '6000', ...ids, '6000']);
    expect(new Set(events.map(({ id }) => id)).size).toBe(2002);
    for (const index of [0, 997, 999, 1000, 1999, 2001]) {
      const page = await list({ cursor: events[index].cursor, pageSize: 3 });
      expect(page.events).toEqual(events.slice(index + 1, index + 4));
    }
    expect((await list({ cursor: start })).events).toHaveLength(50);
    expect((await list({ cursor: start, pageSize: 5000 })).events).toHaveLength(1000);
  });

  it('refuses a cursor that it did not give out', async () => {
    const cursor = await cursorNow(hufu.root);
    for (const bad of ['now', '0', cursor.slice(0, -1), `2${cursor.slice(1)}`, cursor.replace('_', '_9'), '\0']) {
      await expect(list({ cursor: bad })).rejects.toMatchObject({ violation: { field: 'cursor', rule: 'malformed' } });
    }
    expect(await outcome(list({ cursor, fromNow: true }))).toBe('INVALID_ARGUMENT');
    expect(await outcome(list({ pageSize: -1 }))).toBe('INVALID_ARGUMENT');
  });

  it('fails the cursors that knew of a lost event, also once its number is used again', async () => {
    const user = await createUser();
    const start = await cursorNow(hufu.root);
    await update(user, { nickname: 'kept' });
    const before = await cursorNow(hufu.root);
    await update(user, { nickname: 'lost' });
    const [behind, lost] = (await list({ cursor: start })).events;
    await sql`
      with back as (update counters set value = value - 1 where name = 'events' returning value)
      delete from events where last > (select value from back)`.execute(db());

    expect(await outcome(list({ cursor: lost.cursor }))).toBe('FAILED_PRECONDITION');
    await update(user, { nickname: 'next' });
    for (const { cursor } of [behind, lost]) await expect(list({ cursor })).rejects.toThrow('Postgres has lost events');
    expect((await list({ cursor: before })).events).toMatchObject([{ id: expect.not.stringContaining(lost.id) }]);
  });

  describe('when events grow old', () => {
    const age = (condition = sql`true`) => sql`update events set at = at - interval '31 days' where ${condition}`;

    it("keeps them until Postgres's clock agrees", async () => {
      const { events } = await list();
      hufu.clock.advance('31d');
      await hufu.server.prune();
      expect((await list()).events).toEqual(events);
    });

    it('deletes only from the start, and fails only the cursors that would miss an event', async () => {
      const cursors = [];
      for (const id of ['first', 'young', 'third']) {
        cursors.push(await cursorNow(hufu.root));
        await createUser({ id });
      }
      await age(sql`user_ids <> '{young}'`).execute(db());
      await hufu.server.prune();

      await expect(list({ cursor: cursors[0] })).rejects.toMatchObject({
        reason: 'FAILED_PRECONDITION',
        message: expect.stringContaining('expired'),
      });
      expect(await userIdsAfter(cursors[1])).toEqual(['young', 'third']);
      expect(await userIdsAfter('')).toEqual(['young', 'third']);
    });

    it('keeps the cursor at the head of an idle log, however many events expire', async () => {
      await sql`
        with head as (update counters set value = value + 2500 where name = 'events' returning value)
        insert into events (last, type, changed_fields, user_ids)
        select generate_series(value - 2499, value), 'user.updated', '{avatar}', '{young}' from head`.execute(db());
      const cursor = await cursorNow(hufu.root);
      await age().execute(db());
      await Promise.all([hufu.server.prune(), hufu.server.prune()]);

      expect(await db().selectFrom('events').select('user_ids').execute()).toEqual([{ user_ids: [] }]);
      for (const request of [{}, { cursor }, { fromNow: true }])
        expect(await list(request)).toEqual({ events: [], cursor });
      const { id } = await createUser();
      expect(await userIdsAfter(cursor)).toEqual([id]);
    });
  });
});
