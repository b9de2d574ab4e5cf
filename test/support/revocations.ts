import { expect } from 'vitest';
import { CodePurpose, LogoutScope } from '../../src/client/index.js';
import { PASSWORD } from './credentials.js';
import { outcome } from './hufu.js';
import { totpAt } from './second-factor.js';

export const NEW_PASSWORD = 'quince-estuary-beacon-4';
export const PERMISSION = 'orders:write';

/** What the servers need for `REVOCATIONS`: without a grace period, a replay is one at once. */
export const FOR_REVOCATIONS = { HUFU_REFRESH_GRACE: '0', HUFU_SELF_SERVICE: 'delete' };

/**
 * Every way to take access away. `revoke(server, subject)` gets a `user` with a `role` and a `platform` of their own,
 * and two sessions. Verify of `session` must then fail with `reason`, and `other` must work if the row `spares` it.
 * A row may name the `policy` of `session`, and a `refreshReason` where Refresh gives another reason than Verify.
 * It may `prepare(server, subject)` first, and says `since` which version it works, if the first release lacks its RPC.
 * `history` has what the session's history must then say, and whether the row works while Postgres is down.
 */
export const REVOCATIONS = [
  {
    name: 'a logout',
    history: { cause: 'LOGOUT', by: 'user', withoutPostgres: true },
    revoke: ({ client }, { session }) => client.logout({ token: session.accessToken }),
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a logout that is repeated',
    history: { cause: 'LOGOUT', by: 'user', withoutPostgres: true },
    async revoke({ client }, { session }) {
      for (const endedCount of [1, 0])
        expect(await client.logout({ token: session.accessToken })).toEqual({ endedCount });
    },
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a logout with a UUID',
    history: { cause: 'LOGOUT', by: 'user', withoutPostgres: true },
    policy: 'DEVICE',
    revoke: ({ client }, { session: { refreshToken, userId, device } }) =>
      client.logout({ token: refreshToken, userId, device }),
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a logout of the other sessions',
    history: { cause: 'LOGOUT', by: 'user', withoutPostgres: true },
    revoke: ({ client }, { other }) => client.logout({ token: other.accessToken, scope: LogoutScope.OTHERS }),
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a logout of all sessions',
    history: { cause: 'LOGOUT', by: 'user', withoutPostgres: true },
    revoke: ({ client }, { other }) => client.logout({ token: other.accessToken, scope: LogoutScope.ALL }),
    reason: 'SESSION_ENDED',
  },
  {
    name: "a user's end of one of their sessions",
    history: { cause: 'LOGOUT', by: 'user', withoutPostgres: true },
    revoke: ({ client }, { session, other: { accessToken } }) =>
      client.account.endOwnSession({ sessionId: session.id }, { accessToken }),
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a force logout of one platform',
    history: { cause: 'FORCE_LOGOUT', by: 'key', withoutPostgres: true },
    revoke: ({ client }, { user, platform }) => client.forceLogout({ userId: user.id, platform }),
    reason: 'SESSION_FORCED_OUT',
    spares: true,
  },
  {
    name: 'a force logout of a user',
    history: { cause: 'FORCE_LOGOUT', by: 'key', withoutPostgres: true },
    revoke: ({ client }, { user }) => client.forceLogout({ userId: user.id }),
    reason: 'SESSION_FORCED_OUT',
  },
  {
    name: "an administrator's end of one session",
    history: { cause: 'FORCE_LOGOUT', by: 'key', withoutPostgres: true },
    revoke: ({ client }, { user, session }) =>
      client.admin.endSessions({ filter: { userId: user.id, sessionId: session.id } }),
    reason: 'SESSION_FORCED_OUT',
    spares: true,
  },
  {
    name: "an administrator's end of a user's sessions",
    history: { cause: 'FORCE_LOGOUT', by: 'key', withoutPostgres: true },
    revoke: ({ client }, { user }) => client.admin.endSessions({ filter: { userId: user.id } }),
    reason: 'SESSION_FORCED_OUT',
  },
  {
    name: "an administrator's end of every session on a platform",
    history: { cause: 'FORCE_LOGOUT', by: 'key', withoutPostgres: true },
    revoke: ({ client }, { platform }) => client.admin.endSessions({ filter: { platform } }),
    reason: 'SESSION_FORCED_OUT',
    spares: true,
  },
  {
    name: 'a replayed refresh token',
    history: { cause: 'TOKEN_REUSED', by: 'nobody', withoutPostgres: true },
    async revoke(server, subject) {
      const retired = subject.session;
      subject.session = await server.refresh(retired);
      expect(await outcome(server.refresh(retired))).toBe('TOKEN_REUSED');
    },
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a login that replaces a session',
    history: { cause: 'REPLACED', by: 'key' },
    policy: 'DEVICE',
    revoke: (server, { user, platform }) => server.signIn(user, 'DEVICE', platform),
    reason: 'SESSION_REPLACED',
    spares: true,
  },
  {
    name: 'a change of password',
    history: { cause: 'PASSWORD_CHANGED', by: 'user' },
    revoke: ({ client }, { other: { accessToken } }) =>
      client.account.changePassword({ oldPassword: PASSWORD, newPassword: NEW_PASSWORD }, { accessToken }),
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a password that an administrator sets',
    history: { cause: 'PASSWORD_CHANGED', by: 'key' },
    revoke: ({ client }, { user }) => client.admin.updateUser({ userId: user.id, password: NEW_PASSWORD }),
    reason: 'SESSION_FORCED_OUT',
  },
  {
    name: 'a reset of the password with a code',
    history: { cause: 'PASSWORD_CHANGED', by: 'user' },
    async revoke({ client }, { user }) {
      const { code } = await client.admin.issueCode({ userId: user.id, purpose: CodePurpose.PASSWORD_RESET });
      await client.account.resetPassword({ account: user.username, code, newPassword: NEW_PASSWORD });
    },
    reason: 'SESSION_ENDED',
    since: '0.2.0',
  },
  {
    name: 'the confirmation of a second factor',
    history: { cause: 'SECOND_FACTOR_CHANGED', by: 'user' },
    revoke: (server, { other }) => enrol(server, other),
    reason: 'SESSION_ENDED',
    spares: true,
    since: '0.2.0',
  },
  {
    name: "an administrator's reset of a second factor",
    history: { cause: 'SECOND_FACTOR_CHANGED', by: 'key' },
    async prepare(server, subject) {
      await enrol(server, subject.session);
      subject.other = await signInChecked(server, subject.user);
    },
    revoke: ({ client }, { user }) => client.admin.resetSecondFactor({ userId: user.id }),
    reason: 'SESSION_FORCED_OUT',
    since: '0.2.0',
  },
  {
    name: 'a disable',
    history: { cause: 'DISABLED', by: 'key' },
    revoke: ({ client }, { user }) => client.admin.updateUser({ userId: user.id, enabled: false }),
    reason: 'SESSION_FORCED_OUT',
    refreshReason: 'USER_DISABLED',
  },
  {
    name: 'a suspension',
    history: { cause: 'SUSPENDED', by: 'key' },
    revoke: ({ client }, { user }) => client.admin.suspendUser({ userId: user.id, duration: { seconds: 86_400 } }),
    reason: 'SESSION_FORCED_OUT',
    refreshReason: 'USER_DISABLED',
    since: '0.3.0',
  },
  {
    name: 'a delete',
    history: 'erased',
    revoke: ({ client }, { user }) => client.admin.deleteUser({ userId: user.id }),
    reason: 'SESSION_FORCED_OUT',
    refreshReason: 'USER_NOT_FOUND',
  },
  {
    name: "a user's deletion of their own account",
    history: 'erased',
    revoke: ({ client }, { other: { accessToken } }) =>
      client.account.deleteAccount({ proof: { password: PASSWORD } }, { accessToken }),
    reason: 'SESSION_ENDED',
    refreshReason: 'USER_NOT_FOUND',
    since: '0.3.0',
  },
  {
    name: 'the removal of a role from a user',
    revoke: ({ client }, { user, role }) => client.admin.updateUser({ userId: user.id, revokeRoles: [role] }),
    reason: 'PERMISSION_DENIED',
    spares: true,
  },
  {
    name: 'the removal of a permission from a role',
    revoke: ({ client }, { role }) => client.admin.updateRole({ key: role, revokePermissions: [PERMISSION] }),
    reason: 'PERMISSION_DENIED',
    spares: true,
    /** Other servers learn of it when they next reload the roles. */
    lags: true,
  },
];

/** Turns a second factor on from a session. It goes by the server's `clock`, if that has one of its own. */
export async function enrol({ client, clock }, { accessToken }) {
  const { secret } = await client.account.enrollTotp({ password: PASSWORD }, { accessToken });
  const otp = totpAt(secret, clock?.() ?? Date.now());
  return { secret, ...(await client.account.confirmTotp({ otp }, { accessToken })) };
}

async function signInChecked({ client }, user) {
  return (await client.login({ trustedUserId: user.id, secondFactorChecked: true })).tokens;
}

let subjects = 0;

export async function createSubject(server, { policy } = {}) {
  const number = ++subjects;
  const [role, platform] = [`role${number}`, `Desk${number}`];
  await server.client.admin.createRole({ key: role, permissions: [{ name: PERMISSION }] });
  const user = await server.createUser({ roles: [role] });
  const session = await server.signIn(user, policy, platform);
  return { user, role, platform, session, other: await server.signIn(user, 'PAIR', 'iOS') };
}

/** 'OK' while the subject's session has its access, and otherwise the reason. */
export const accessOf = (server, { session }) => outcome(server.verify(session, PERMISSION));

export async function expectRevoked(server, subject, { reason, refreshReason = reason, spares }) {
  expect(await accessOf(server, subject)).toBe(reason);
  expect(await outcome(server.verify(subject.other))).toBe(spares ? 'OK' : reason);
  if (reason !== 'PERMISSION_DENIED') expect(await outcome(server.refresh(subject.session))).toBe(refreshReason);
}
