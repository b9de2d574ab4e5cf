import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { describe, expect, it, onTestFinished } from 'vitest';
import { CodePurpose } from '../../src/client/index.js';
import { RPCS } from '../../src/protocol/rpcs.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, startHufu } from '../support/hufu.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { issueCode, totpAt } from '../support/second-factor.js';
import { closeDatabase } from './close-database.js';

const [[, ...COLUMNS], , ...ROWS] = /^\| RPC .*?\n\n/ms
  .exec(readFileSync(join(ROOT, 'docs/failures.md'), 'utf8'))[0]
  .trim()
  .split('\n')
  .map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );

/** What the manual says of each RPC during one outage. */
function promised(outage) {
  const entries = ROWS.flatMap(([names, ...cells]) => {
    const result = { works: 'OK', fails: 'UNAVAILABLE' }[cells[COLUMNS.indexOf(outage)].split(' ')[0]];
    return names.match(/\w+/g).map((name) => [name, result]);
  });
  return Object.fromEntries(entries);
}

const OUTAGES = {
  'Redis down': ['redis', ({ redis }) => redis.kill()],
  'Redis full': ['redis', ({ redis }) => redis.command('CONFIG', 'SET', 'maxmemory', 1)],
  'Postgres down': ['redis', ({ env }) => closeDatabase(env.DATABASE_URL)],
  'Postgres down, no Redis': ['postgres', ({ env }) => closeDatabase(env.DATABASE_URL)],
};

/** A good call of each RPC. Each gets a signed-in user and a role of its own. */
const callsOf = ({ client, root: { admin, events, ...root } }) => ({
  Verify: ({ token }) => client.verify({ token }),
  async BatchVerify({ token }) {
    const [result] = (await client.batchVerify({ requests: [{ token }] })).results;
    if (result.error) throw result.error;
  },
  PollRevocations: () => client.pollRevocations(),
  Refresh: ({ refreshToken }) => client.refresh({ token: refreshToken }),
  Login: ({ name }) => client.login({ account: name, password: PASSWORD }),
  Logout: ({ token }) => client.logout({ token }),
  ForceLogout: ({ userId }) => root.forceLogout({ userId }),
  GetCaller: ({ token }) => client.getCaller({}, { accessToken: token }),
  GetJwks: () => client.keys.getJwks(),
  Register: ({ name }) => client.account.register({ username: `new${name}`, password: PASSWORD }),
  GetProfile: ({ token }) => client.account.getProfile({}, { accessToken: token }),
  ChangePassword: ({ token }) =>
    client.account.changePassword({ oldPassword: PASSWORD, newPassword: `${PASSWORD}!` }, { accessToken: token }),
  ResetPassword: ({ name, code }) => client.account.resetPassword({ account: name, code, newPassword: PASSWORD }),
  GetTotp: ({ token }) => client.account.getTotp({}, { accessToken: token }),
  EnrollTotp: ({ token }) => client.account.enrollTotp({ password: PASSWORD }, { accessToken: token }),
  ConfirmTotp: ({ token, otp }) => client.account.confirmTotp({ otp }, { accessToken: token }),
  ReplaceRecoveryCodes: ({ token, otp }) =>
    client.account.replaceRecoveryCodes({ password: PASSWORD, otp }, { accessToken: token }),
  RemoveTotp: ({ token, otp }) => client.account.removeTotp({ password: PASSWORD, otp }, { accessToken: token }),
  ListOwnSessions: ({ token }) => client.account.listOwnSessions({}, { accessToken: token }),
  EndOwnSession: ({ token, sessionId }) => client.account.endOwnSession({ sessionId }, { accessToken: token }),
  CreateUser: ({ name }) => admin.createUser({ username: `new${name}` }),
  GetUser: ({ userId }) => admin.getUser({ userId }),
  ListUsers: () => admin.listUsers(),
  SearchUsers: () => admin.searchUsers({ query: 'li' }),
  UpdateUser: ({ userId }) => admin.updateUser({ userId, enabled: false }),
  DeleteUser: ({ userId }) => admin.deleteUser({ userId }),
  SuspendUser: ({ userId }) => admin.suspendUser({ userId, duration: { seconds: 60 } }),
  UnsuspendUser: ({ userId }) => admin.unsuspendUser({ userId }),
  UnlockUser: ({ userId }) => admin.unlockUser({ userId }),
  ListRateLimits: ({ userId }) => admin.listRateLimits({ userId }),
  CreateApiKey: ({ name }) => root.apiKeys.createApiKey({ name: `new${name}`, permissions: ['users:list'] }),
  ListApiKeys: () => root.apiKeys.listApiKeys(),
  RevokeApiKey: ({ name }) => root.apiKeys.revokeApiKey({ name }),
  IssueCode: ({ userId }) => admin.issueCode({ userId, purpose: CodePurpose.SIGN_IN }),
  ResetSecondFactor: ({ userId }) => admin.resetSecondFactor({ userId }),
  ReencryptSecrets: () => admin.reencryptSecrets(),
  ImportUsers: ({ name }) => admin.importUsers({ users: [{ username: `new${name}` }] }),
  ExportUsers: () => admin.exportUsers(),
  CreateRole: ({ name }) => admin.createRole({ key: `new${name}` }),
  ListRoles: () => admin.listRoles(),
  UpdateRole: ({ name }) => admin.updateRole({ key: name, name: 'Renamed' }),
  DeleteRole: ({ name }) => admin.deleteRole({ key: name }),
  ListSessions: () => admin.listSessions(),
  CountSessions: () => admin.countSessions(),
  EndSessions: ({ userId }) => admin.endSessions({ filter: { userId } }),
  ListAuditEntries: () => admin.listAuditEntries(),
  ListEvents: () => events.listEvents(),
});

async function prepare(hufu, rpc) {
  const name = rpc.toLowerCase();
  const user = await hufu.createUser({
    username: name,
    password: /Login|Password|Totp|Recovery|Factor/.test(rpc) ? PASSWORD : '',
  });
  await hufu.root.admin.createRole({ key: name });
  if (rpc === 'RevokeApiKey') await hufu.root.apiKeys.createApiKey({ name, permissions: ['users:list'] });
  const { tokens, session } = await hufu.signIn(user);
  const { accessToken: token, refreshToken } = tokens;
  const code = await issueCode(hufu, user, 'PASSWORD_RESET');
  return {
    name,
    userId: user.id,
    sessionId: session.id,
    token,
    refreshToken,
    code,
    otp: await otpFor(hufu, rpc, token),
  };
}

/** Takes the user's second factor as far as the RPC needs it. */
async function otpFor({ client, clock }, rpc, accessToken) {
  if (!/Confirm|Recovery|Remove|Factor/.test(rpc)) return '';
  const { secret } = await client.account.enrollTotp({ password: PASSWORD }, { accessToken });
  const otp = totpAt(secret, clock());
  return rpc === 'ConfirmTotp' ? otp : (await client.account.confirmTotp({ otp }, { accessToken })).recoveryCodes[0];
}

describe("the manual's table of outages", () => {
  it('has every RPC', () => {
    expect(Object.keys(promised(COLUMNS[0])).sort()).toEqual(Object.keys(RPCS).sort());
  });

  it.skipIf(lacks('postgres', 'redis')).each(COLUMNS)('is right about %s', async (outage) => {
    const [store, begin] = OUTAGES[outage];
    const hufu = await startHufu({ store, demoUsers: false, env: { HUFU_REGISTRATION: 'open' } });
    onTestFinished(hufu.stop);
    const calls = [];
    for (const [rpc, call] of Object.entries(callsOf(hufu))) calls.push([rpc, call, await prepare(hufu, rpc)]);

    await begin(hufu);
    // A few at a time, since each call that fails may wait a little for its store to come back.
    const results = await pLimit(4).map(calls, async ([rpc, call, given]) => [rpc, await outcome(call(given))]);
    expect(Object.fromEntries(results)).toEqual(promised(outage));
  });
});
