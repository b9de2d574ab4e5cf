import { describe, expect, it, vi } from 'vitest';
import { AccountKind, LogoutScope, Policy } from '../../src/client/index.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { describeStores } from '../support/stores.js';

const on = (platform, more = {}) => ({ platform, fingerprint: 'fp-1', ...more });

function sessionsOf(hufu) {
  return {
    async open(user, policy = 'PAIR', device = on('Web')) {
      return { ...(await hufu.signIn(user, { policy: Policy[policy], device })).tokens, device };
    },
    states: (...all) =>
      Promise.all(all.map(({ accessToken: token, device }) => outcome(hufu.client.verify({ token, device })))),
  };
}

describeStores('signing in and out', (store) => {
  const hufu = useHufu({ store });
  const { open, states } = sessionsOf(hufu);
  const newUser = () => hufu.createUser({ password: '' });

  it('takes an account of any kind, or of the kind named', async () => {
    const login = (account, kind) =>
      outcome(hufu.client.login({ account, password: 'demo1234', accountKind: AccountKind[kind] }));
    const accounts = { USERNAME: 'demo', EMAIL: 'demo@example.com', PHONE: '13800000002', ID: '12345' };
    for (const [kind, account] of Object.entries(accounts)) {
      expect([await login(account, kind), await login(account, 'UNSPECIFIED')]).toEqual(['OK', 'OK']);
    }
    expect(await login('demo', 'EMAIL')).toBe('CREDENTIALS_INVALID');
  });

  it('tells that a user is disabled only after the right password', async () => {
    const { id, account } = await hufu.createUser();
    await hufu.root.admin.updateUser({ userId: id, enabled: false });
    const attempt = (name, password) =>
      hufu.client.login({ account: name, password }).catch(({ reason, message }) => [reason, message]);
    expect(await attempt(account, 'wrong')).toEqual(await attempt('nobody', 'wrong'));
    expect((await attempt(account, PASSWORD))[0]).toBe('USER_DISABLED');
  });

  it('replaces only what the policy says', async () => {
    const user = await newUser();
    const old = [
      await open(user, 'SLIDING'),
      await open(user, 'DEVICE'),
      await open(user, 'DEVICE', on('iOS')),
      await open(user),
    ];
    const fresh = [
      await open(user, 'SLIDING', on('Android')),
      await open(user, 'DEVICE', on(' wEB ')),
      await open(user),
    ];
    expect(await states(...old)).toEqual(['SESSION_REPLACED', 'SESSION_REPLACED', 'OK', 'OK']);
    expect(await states(...fresh)).toEqual(['OK', 'OK', 'OK']);
  });

  it('replaces the least recently refreshed of 20 sessions', async () => {
    const user = await newUser();
    const all = [];
    for (let index = 0; index < 20; index++) all.push(await open(user));
    hufu.clock.advance('1s');
    await hufu.client.refresh({ token: all[0].refreshToken });
    await open(user);
    expect(await states(...all.slice(0, 3))).toEqual(['OK', 'SESSION_REPLACED', 'OK']);
  });

  it('keeps the one live session when the rest of the 20 have expired', async () => {
    const user = await newUser();
    const { tokens } = await hufu.signIn(user, { rememberMe: true });
    hufu.clock.advance('1s');
    for (let index = 0; index < 19; index++) await open(user);
    hufu.clock.advance('8d');
    await open(user);
    expect(await outcome(hufu.client.refresh({ token: tokens.refreshToken }))).toBe('OK');
  });

  it('binds a device session to fingerprint and platform, but not to address or user agent', async () => {
    const session = await open(await newUser(), 'DEVICE', on('iOS', { ip: '192.0.2.1', userAgent: 'one' }));
    const from = [
      on('ios', { ip: '192.0.2.2', userAgent: 'two' }),
      on('Web'),
      on('iOS', { fingerprint: 'other' }),
      undefined,
    ];
    expect(await states(...from.map((device) => ({ ...session, device })))).toEqual([
      'OK',
      'DEVICE_MISMATCH',
      'DEVICE_MISMATCH',
      'DEVICE_REQUIRED',
    ]);
  });

  it.each([
    ['a disable', { enabled: false }, 'USER_DISABLED'],
    ['a new password', { password: 'another-long-password' }, 'CREDENTIALS_INVALID'],
  ])('leaves no session when %s lands after the password was checked', async (_, change, reason) => {
    const user = await hufu.createUser();
    const { sessions } = hufu.server.core;
    vi.spyOn(sessions, 'open').mockImplementationOnce(async (...args) => {
      await hufu.root.admin.updateUser({ userId: user.id, ...change });
      return sessions.open(...args);
    });
    expect(await outcome(hufu.client.login({ account: user.account, password: PASSWORD }))).toBe(reason);
    expect((await sessions.list(user.id)).live).toEqual([]);
  });

  it('does not let a login with the old password replace the session that changed it', async () => {
    const user = await hufu.createUser();
    const own = await open(user, 'SLIDING');
    const { sessions } = hufu.server.core;
    vi.spyOn(sessions, 'open').mockImplementationOnce(async (...args) => {
      await hufu.client.account.changePassword(
        { oldPassword: PASSWORD, newPassword: 'another-long-password' },
        { accessToken: own.accessToken },
      );
      return sessions.open(...args);
    });
    const stale = hufu.client.login({ account: user.account, password: PASSWORD, policy: Policy.SLIDING });
    expect([await outcome(stale), ...(await states(own))]).toEqual(['CREDENTIALS_INVALID', 'OK']);
  });

  it("refuses a bad token without making it wait behind the user's own write", async () => {
    const user = await newUser();
    const session = await open(user);
    const { store: records } = hufu.server.core.sessions;
    let refused = '';
    vi.spyOn(records, 'swap').mockImplementationOnce(async (...args) => {
      refused = await outcome(hufu.client.refresh({ token: crypto.randomUUID(), userId: user.id }));
      return records.swap(...args);
    });
    expect([await outcome(hufu.client.refresh({ token: session.refreshToken })), refused]).toEqual([
      'OK',
      'TOKEN_INVALID',
    ]);
  });

  it('gives a new user nothing of an earlier one whom Postgres lost, even with the same id', async () => {
    const lost = await hufu.createUser({ password: '', roles: ['super_admin'] });
    const old = await open(lost);
    const { db } = hufu.server.core.database;
    await db.deleteFrom('user_roles').where('user_id', '=', lost.id).execute();
    await db.deleteFrom('users').where('id', '=', lost.id).execute();
    hufu.clock.advance('1s');
    const { accessToken: token } = await open(await hufu.createUser({ id: lost.id, password: '' }));
    const { principal } = await hufu.client.verify({ token });
    expect([principal.userId, principal.roles, (await states(old)).includes('OK')]).toEqual([lost.id, [], false]);
  });

  it('does not give a login a role that was taken away while it ran', async () => {
    const user = await hufu.createUser({ password: '', roles: ['super_admin'] });
    const { sessions } = hufu.server.core;
    vi.spyOn(sessions, 'open').mockImplementationOnce(async (...args) => {
      await hufu.root.admin.updateUser({ userId: user.id, revokeRoles: ['super_admin'] });
      return sessions.open(...args);
    });
    const { principal } = await hufu.client.verify({ token: (await open(user)).accessToken });
    expect(principal).toMatchObject({ roles: [], permissions: [] });
  });

  it('keeps a session ended when a force logout lands after a refresh has read it', async () => {
    const user = await newUser();
    const session = await open(user);
    const { sessions } = hufu.server.core;
    // As another replica would: this one's own updates of a user take turns.
    vi.spyOn(sessions.store, 'swap').mockImplementationOnce(async (previous, next, now) => {
      const traces = previous.record.sessions.map(({ id }) => ({
        id,
        cause: 'forced-out',
        uuidDigest: '',
        endedAt: now,
        expiresAt: now + 60_000,
      }));
      await sessions.store.swap(
        previous,
        { version: 'other', record: { ...previous.record, sessions: [], traces } },
        now,
      );
      return sessions.store.swap(previous, next, now);
    });
    expect(await outcome(hufu.client.refresh({ token: session.refreshToken }))).toBe('SESSION_FORCED_OUT');
    expect(await states(session)).toEqual(['SESSION_FORCED_OUT']);
  });

  it('logs out with a token of either kind, expired or not, twice, or after a delete', async () => {
    const user = await newUser();
    const [first, second, third] = [await open(user), await open(user), await open(user)];
    const logout = async (token) => (await hufu.client.logout({ token })).endedCount;
    hufu.clock.advance('1h');
    expect([
      await logout(first.accessToken),
      await logout(first.accessToken),
      await logout(second.refreshToken),
    ]).toEqual([1, 0, 1]);
    expect(await outcome(hufu.client.refresh({ token: first.refreshToken }))).toBe('SESSION_ENDED');
    await hufu.root.admin.deleteUser({ userId: user.id });
    expect(await logout(third.accessToken)).toBe(0);
  });

  it('logs out of other sessions, or all, only with a token in good standing', async () => {
    const user = await newUser();
    const [stale, ended] = [await open(user), await open(user, 'STRICT_PAIR')];
    hufu.clock.advance('15m');
    const [own, other] = [await open(user), await open(user, 'DEVICE')];
    await hufu.client.logout({ token: ended.accessToken });
    const logout = (token, scope) => hufu.client.logout({ token, userId: user.id, scope: LogoutScope[scope] });
    const refused = [stale.accessToken, ended.accessToken, other.accessToken, other.refreshToken].map((token) =>
      outcome(logout(token, 'ALL')),
    );
    expect(await Promise.all(refused)).toEqual([
      'TOKEN_EXPIRED',
      'SESSION_ENDED',
      'DEVICE_REQUIRED',
      'DEVICE_REQUIRED',
    ]);

    expect(await logout(own.accessToken, 'OTHERS')).toEqual({ endedCount: 2 });
    expect(await states(own, other)).toEqual(['OK', 'SESSION_ENDED']);
    expect(await logout(own.refreshToken, 'ALL')).toEqual({ endedCount: 1 });
    expect(await states(own)).toEqual(['SESSION_ENDED']);
  });

  it('forces out every policy, on one platform or all', async () => {
    const user = await newUser();
    const all = [await open(user, 'SLIDING'), await open(user, 'DEVICE'), await open(user, 'PAIR', on('WeChat'))];
    expect(await hufu.root.forceLogout({ userId: user.id, platform: 'web' })).toEqual({
      endedCount: 2,
      platform: 'Web',
    });
    expect(await states(...all)).toEqual(['SESSION_FORCED_OUT', 'SESSION_FORCED_OUT', 'OK']);
    expect((await hufu.root.forceLogout({ userId: user.id, platform: 'wechat' })).endedCount).toBe(1);
    expect((await hufu.root.forceLogout({ userId: user.id })).endedCount).toBe(0);
  });

  it('catches up with a token that is ahead of the record, but recreates no session', async () => {
    const user = await newUser();
    const first = await open(user);
    const { store: records } = hufu.server.core.sessions;
    const before = await records.read(user.id);
    const rollBack = async (record) =>
      records.swap(await records.read(user.id), { version: crypto.randomUUID(), record }, hufu.clock());
    const second = (await hufu.client.refresh({ token: first.refreshToken })).tokens;
    const third = (await hufu.client.refresh({ token: second.refreshToken })).tokens;

    await rollBack(before.record);
    expect(await states(third)).toEqual(['OK']);
    hufu.clock.advance('30s');
    expect(await states(first, second, third)).toEqual(['TOKEN_SUPERSEDED', 'TOKEN_SUPERSEDED', 'OK']);
    await rollBack(before.record);
    expect(await states((await hufu.client.refresh({ token: third.refreshToken })).tokens)).toEqual(['OK']);
    await rollBack({ ...before.record, sessions: [] });
    expect(await outcome(hufu.client.refresh({ token: third.refreshToken }))).toBe('SESSION_ENDED');
  });
});

describe.each([
  ['user', ['SESSION_REPLACED', 'SESSION_REPLACED', 'SESSION_REPLACED']],
  ['platform', ['OK', 'SESSION_REPLACED', 'OK']],
  ['none', ['OK', 'OK', 'OK']],
])('HUFU_EXCLUSIVE_LOGIN=%s', (setting, expected) => {
  const hufu = useHufu({ env: { HUFU_EXCLUSIVE_LOGIN: setting } });
  const { open, states } = sessionsOf(hufu);

  it('overrides the policies', async () => {
    const user = { id: '12345' };
    const old = [
      await open(user, 'SLIDING', on('iOS')),
      await open(user, 'DEVICE'),
      await open(user, 'PAIR', on('Android')),
    ];
    const fresh = await open(user, 'SLIDING');
    expect(await states(...old, fresh)).toEqual([...expected, 'OK']);
  });
});

describe('HUFU_BIND_IP', () => {
  const hufu = useHufu({ env: { HUFU_BIND_IP: 'on' } });
  const { open, states } = sessionsOf(hufu);

  it('refuses another address, and the session lives', async () => {
    const session = await open({ id: '12345' }, 'DEVICE', on('Web', { ip: '192.0.2.1' }));
    const device = on('Web', { ip: '192.0.2.2' });
    expect(await outcome(hufu.client.refresh({ token: session.refreshToken, userId: '12345', device }))).toBe(
      'DEVICE_MISMATCH',
    );
    const mapped = on('Web', { ip: '::ffff:192.0.2.1' });
    expect(await states({ ...session, device }, { ...session, device: mapped })).toEqual(['DEVICE_MISMATCH', 'OK']);
  });
});

describe('a peer that is not in HUFU_TRUSTED_PEERS', () => {
  const hufu = useHufu({ env: { HUFU_TRUSTED_PEERS: 'none' } });

  it('is taken for the client, whatever address it reports', async () => {
    const { session } = await hufu.signIn({ id: '12345' }, { device: { ip: '192.0.2.1' } });
    expect(session.ip).toBe('127.0.0.1');
  });
});
