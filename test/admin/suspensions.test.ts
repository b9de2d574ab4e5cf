import { expect, it } from 'vitest';
import { createKey } from '../support/api-keys.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { afterNextCall, beforeNextCall } from '../support/interleave.js';
import { scrape } from '../support/metrics.js';
import { auditOf, createPerson } from '../support/people.js';
import { issueCode } from '../support/second-factor.js';
import { describeStores } from '../support/stores.js';

const WEEK = 7 * 86_400_000;

describeStores('a suspension', (store) => {
  const hufu = useHufu({ store, demoUsers: false });
  const suspend = async ({ id }, request) =>
    (await hufu.root.admin.suspendUser({ userId: id, duration: { seconds: WEEK / 1000 }, reason: 'spam', ...request }))
      .user;
  const unsuspend = async ({ id }) => (await hufu.root.admin.unsuspendUser({ userId: id })).user;
  const update = async ({ id }, fields) => (await hufu.root.admin.updateUser({ userId: id, ...fields })).user;
  const login = (user) => outcome(hufu.signIn(user));
  const sweep = () => hufu.server.core.suspensions.sweep();

  it('revokes the sessions and codes, and refuses logins until the moment it runs out', async () => {
    const user = await createPerson(hufu, { password: PASSWORD });
    const code = await issueCode(hufu, user);
    const until = new Date(hufu.clock() + WEEK);
    expect(await suspend(user)).toMatchObject({
      enabled: false,
      suspension: { until, reason: 'spam', staysDisabled: false },
    });
    const verify = () => outcome(hufu.client.verify({ token: user.tokens.accessToken }));
    expect(await verify()).toBe('SESSION_FORCED_OUT');
    expect(await outcome(hufu.client.login({ account: user.account, code }))).toBe('CREDENTIALS_INVALID');
    expect(await outcome(issueCode(hufu, user))).toBe('USER_DISABLED');

    const byPassword = (password) => hufu.client.login({ account: user.account, password });
    hufu.clock.advance(WEEK - 1);
    expect(await outcome(byPassword('wrong'))).toBe('CREDENTIALS_INVALID');
    await expect(byPassword(PASSWORD)).rejects.toMatchObject({
      reason: 'USER_DISABLED',
      message: `the user is suspended until ${until.toISOString()}`,
    });
    const refused = await hufu.http.post('/api/auth/login', { account: user.account, password: PASSWORD });
    expect(refused).toMatchObject({ status: 401, headers: { 'retry-after': '1' }, body: { reason: 'USER_DISABLED' } });
    expect(refused.text).not.toContain('spam');
    hufu.clock.advance(1);
    const signedIn = await byPassword(PASSWORD);
    expect([signedIn.user.enabled, signedIn.user.suspension]).toEqual([true, undefined]);
    expect(await outcome(hufu.client.refresh({ token: signedIn.tokens.refreshToken }))).toBe('OK');

    const steps = (await auditOf(hufu, user)).filter(({ kind }) => kind.includes('suspend'));
    expect(steps.map(({ kind, actor, detail }) => [kind, actor, detail])).toEqual([
      ['user_suspend', 'api-key:1', `until ${until.toISOString()}: spam`],
      ['user_unsuspend', '', 'ran out'],
    ]);
  });

  it('runs out once, without anybody asking', async () => {
    const user = await suspend(await createPerson(hufu));
    const runOut = async () => (await scrape(hufu.server)).sum('hufu_suspensions_run_out_total');
    const before = await runOut();
    hufu.clock.advance(WEEK);
    await Promise.all([sweep(), sweep()]);
    expect((await hufu.root.admin.listUsers({ prefix: user.username })).users[0]).toMatchObject({ enabled: true });
    expect(await auditOf(hufu, user, 'user_unsuspend')).toHaveLength(1);
    expect(await runOut()).toBe(before + 1);
  });

  it('is not ended by a sweep that found it before it was renewed', async () => {
    const user = await suspend(await createPerson(hufu));
    const { suspensions, userChanges, users } = hufu.server.core;
    const stale = await users.byId(user.id);
    beforeNextCall(userChanges, 'edit', () => suspend(user));
    hufu.clock.advance(WEEK);
    await suspensions.settle(stale);
    expect(await login(user)).toBe('USER_DISABLED');
  });

  it('lets no password in that was changed while its login ended the suspension', async () => {
    const user = await suspend(await hufu.createUser());
    afterNextCall(hufu.server.core.passwords, 'check', async () => {
      await update(user, { password: 'another-long-password' });
      hufu.clock.advance(WEEK);
    });
    expect(await outcome(hufu.client.login({ account: user.account, password: PASSWORD }))).toBe('CREDENTIALS_INVALID');
  });

  const importAs = ({ id, username }, request) =>
    hufu.root.admin.importUsers({ updateFields: ['disabled'], ...request({ id, username }) });
  const disable = (user) => update(user, { enabled: false });
  it.each([
    ['before', [disable, suspend]],
    ['meanwhile', [suspend, disable]],
    ['meanwhile, and suspended again', [suspend, disable, suspend]],
    ['by an import', [suspend, (user) => importAs(user, (names) => ({ users: [{ ...names, disabled: true }] }))]],
    ['as left out of an import', [suspend, (user) => importAs(user, (names) => ({ leftOut: [names] }))]],
  ])('never enables a user who was disabled %s', async (_, steps) => {
    const [early, late] = [await createPerson(hufu), await createPerson(hufu)];
    for (const step of steps) for (const user of [early, late]) await step(user);
    expect((await hufu.root.admin.getUser({ userId: late.id })).user.suspension.staysDisabled).toBe(true);
    expect(await unsuspend(early)).toMatchObject({ enabled: false, suspension: undefined });
    hufu.clock.advance(WEEK);
    expect([await login(early), await login(late)]).toEqual(['USER_DISABLED', 'USER_DISABLED']);
    expect(await unsuspend(late)).toMatchObject({ enabled: false, suspension: undefined });
  });

  it('outlasts other changes, enabling included, and still ends', async () => {
    const user = await suspend(await createPerson(hufu));
    await disable(user);
    await update(user, { enabled: true });
    await importAs(user, (names) => ({ users: [names] }));
    expect((await update(user, { nickname: 'Changed' })).suspension).toEqual(user.suspension);
    expect(await login(user)).toBe('USER_DISABLED');
    expect(await unsuspend(user)).toMatchObject({ enabled: true, suspension: undefined });
    expect(await login(user)).toBe('OK');
  });

  it('is exported as a disable, and goes with a deleted user', async () => {
    const user = await suspend(await createPerson(hufu));
    const { users } = await hufu.root.admin.exportUsers({ pageSize: 1000 });
    expect(users.find(({ id }) => id === user.id).disabled).toBe(true);
    await hufu.root.admin.deleteUser({ userId: user.id });
    const rows = hufu.server.core.database.db.selectFrom('suspensions').selectAll().where('user_id', '=', user.id);
    expect(await rows.execute()).toEqual([]);
  });

  it('spares the last super_admin', async () => {
    const [first, last] = [
      await createPerson(hufu, { roles: ['super_admin'] }),
      await createPerson(hufu, { roles: ['super_admin'] }),
    ];
    await suspend(first);
    await expect(suspend(last)).rejects.toThrow('this is the last super_admin; appoint another first');
  });

  it('tells a caller who may not read users nothing about them', async () => {
    const user = await createPerson(hufu, { phone: '13900000077', nickname: 'Private' });
    const { as } = await createKey(hufu, 'hufu:suspend');
    const responses = [
      await hufu.client.admin.suspendUser({ userId: user.id, duration: { seconds: 60 } }, as),
      await hufu.client.admin.unsuspendUser({ userId: user.id }, as),
    ];
    expect(responses.map(({ user }) => [user.id, user.enabled])).toEqual([
      [user.id, false],
      [user.id, true],
    ]);
    expect(JSON.stringify(responses)).not.toMatch(new RegExp(`${user.username}|13900000077|Private`));
  });

  it.each([
    [{ duration: undefined }, 'duration is required'],
    [{ duration: { seconds: -5 } }, 'duration must be from 1 second to 10 years'],
    [{ reason: 'a\nb' }, 'reason holds a control character'],
    [{ reason: '长'.repeat(201) }, 'reason is over 200 characters'],
    [{ userId: 'nobody' }, 'no such user'],
  ])('is not made of %j', async (request, message) => {
    const user = await createPerson(hufu);
    await expect(suspend(user, request)).rejects.toThrow(message);
    expect(await login(user)).toBe('OK');
  });
});
