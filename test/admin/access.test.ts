import { beforeAll, describe, expect, it } from 'vitest';
import { CodePurpose } from '../../src/client/index.js';
import { ADMIN_PERMISSIONS } from '../../src/protocol/permissions.js';
import { RPCS as DECLARED, SERVICES } from '../../src/protocol/rpcs.js';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createHolder, createPerson, createRole } from '../support/people.js';
import { createEnrolled, issueCode, totpAt } from '../support/second-factor.js';

const hufu = useHufu();

let serial = 0;
const fresh = () => `fresh${++serial}`;
const someone = () => createPerson(hufu);
const aboutSomeone = async () => ({ userId: (await someone()).id });
const accessToken = async () => ({ token: (await someone()).tokens.accessToken });

/** Starts the caller's second factor afresh, if they can have one, and gives a TOTP code for it. */
async function pendingOtp({ id, as }) {
  await hufu.server.core.database.db
    .deleteFrom('second_factors')
    .where('user_id', '=', id ?? '')
    .execute();
  const { secret } = await hufu.client.account.enrollTotp({ password: PASSWORD }, as).catch(() => ({}));
  return { otp: secret ? totpAt(secret, hufu.clock()) : '123456' };
}

async function bothFactors(caller) {
  const confirmed = await hufu.client.account.confirmTotp(await pendingOtp(caller), caller.as).catch(() => undefined);
  return { password: PASSWORD, otp: confirmed?.recoveryCodes[0] };
}

async function resetRequest() {
  const user = await someone();
  return { account: user.account, code: await issueCode(hufu, user, 'PASSWORD_RESET'), newPassword: PASSWORD };
}

/** By RPC: who may call it, and a request that succeeds for them. Written apart from the server's own table. */
const EXPECTED = {
  'AuthService/Login': ['anyone with no wrong key', () => ({ account: 'demo', password: 'demo1234' })],
  'AuthService/Refresh': ['anyone', async () => ({ token: (await someone()).tokens.refreshToken })],
  'AuthService/Logout': ['anyone', accessToken],
  'AuthService/ForceLogout': ['sessions:revoke', aboutSomeone],
  'AuthService/Verify': ['anyone', accessToken],
  'AuthService/PollRevocations': ['anyone', () => ({ withoutLease: true })],
  'AuthService/BatchVerify': ['anyone', async () => ({ requests: [await accessToken()] })],
  'AuthService/GetCaller': ['any caller'],
  'KeyService/GetJwks': ['anyone'],
  'AccountService/Register': ['the key', () => ({ username: fresh(), password: PASSWORD })],
  'AccountService/GetProfile': ['a user'],
  'AccountService/ChangePassword': ['a user', () => ({ oldPassword: PASSWORD, newPassword: PASSWORD })],
  'AccountService/ResetPassword': ['anyone', resetRequest],
  'AccountService/GetTotp': ['a user'],
  'AccountService/EnrollTotp': ['a user', () => ({ password: PASSWORD })],
  'AccountService/ConfirmTotp': ['a user', pendingOtp],
  'AccountService/ReplaceRecoveryCodes': ['a user', bothFactors],
  'AccountService/RemoveTotp': ['a user', bothFactors],
  'AccountService/ListOwnSessions': ['a user'],
  'AccountService/EndOwnSession': [
    'a user',
    async (caller) => ({ sessionId: (await hufu.signIn(caller.id ? caller : await someone())).session.id }),
  ],
  'AdminService/CreateUser': ['users:write', () => ({ username: fresh() })],
  'AdminService/GetUser': ['users:list', () => ({ account: 'demo' })],
  'AdminService/ListUsers': ['users:list'],
  'AdminService/UpdateUser': ['users:write', async () => ({ ...(await aboutSomeone()), nickname: 'changed' })],
  'AdminService/DeleteUser': ['users:write', aboutSomeone],
  'AdminService/IssueCode': ['users:write', async () => ({ ...(await aboutSomeone()), purpose: CodePurpose.SIGN_IN })],
  'AdminService/ResetSecondFactor': ['users:write', async () => ({ userId: (await createEnrolled(hufu)).id })],
  'AdminService/ReencryptSecrets': ['super_admin'],
  'AdminService/ImportUsers': ['users:write', () => ({ users: [{ username: fresh() }] })],
  'AdminService/ExportUsers': ['super_admin'],
  'AdminService/CreateRole': ['roles:write', () => ({ key: fresh() })],
  'AdminService/ListRoles': ['roles:list'],
  'AdminService/UpdateRole': ['roles:write', async () => ({ key: await createRole(hufu), name: 'changed' })],
  'AdminService/DeleteRole': ['roles:write', async () => ({ key: await createRole(hufu) })],
  'AdminService/ListSessions': ['sessions:list'],
  'AdminService/CountSessions': ['sessions:list'],
  'AdminService/EndSessions': ['sessions:revoke', async () => ({ filter: await aboutSomeone() })],
  'AdminService/ListAuditEntries': ['audit:list'],
  'EventService/ListEvents': ['hufu:read-events'],
};

const RPCS = SERVICES.flatMap((service) =>
  Object.entries(service.methods).map(([method, { name }]) => ({ rpc: `${service.name}/${name}`, service, method })),
);

const callers = {};
const holders = {};

beforeAll(async () => {
  const withPassword = (...roles) => createPerson(hufu, { password: PASSWORD, roles });
  const signedOut = await withPassword('super_admin');
  await hufu.root.forceLogout({ userId: signedOut.id });
  Object.assign(callers, {
    nobody: { as: {} },
    wrongKey: { as: { apiKey: `${API_KEY}x` } },
    signedOut,
    user: await withPassword(),
    administrator: await withPassword(await createRole(hufu, ...ADMIN_PERMISSIONS)),
    superAdmin: await withPassword('super_admin'),
    key: { as: { apiKey: API_KEY } },
  });
  for (const permission of ADMIN_PERMISSIONS) {
    holders[permission] = {
      only: await createHolder(hufu, permission),
      allBut: await createHolder(hufu, ...ADMIN_PERMISSIONS.filter((other) => other !== permission)),
    };
  }
});

function outcomesFor(who) {
  const everyone = (reason) => Object.fromEntries(Object.keys(callers).map((name) => [name, reason]));
  const wrongKey = 'CREDENTIALS_INVALID';
  const signedOut = 'SESSION_FORCED_OUT';
  const byPermission = { ...everyone('OK'), nobody: wrongKey, wrongKey, signedOut, user: 'PERMISSION_DENIED' };
  return (
    {
      anyone: everyone('OK'),
      'anyone with no wrong key': { ...everyone('OK'), wrongKey },
      'the key': { ...everyone('PERMISSION_DENIED'), wrongKey, key: 'OK' },
      'a user': { ...everyone('OK'), nobody: 'TOKEN_INVALID', wrongKey, signedOut, key: 'TOKEN_INVALID' },
      'any caller': { ...byPermission, user: 'OK' },
      super_admin: { ...byPermission, administrator: 'PERMISSION_DENIED' },
    }[who] ?? { ...byPermission, only: 'OK', allBut: 'PERMISSION_DENIED' }
  );
}

describe('who may call', () => {
  it('is settled for every RPC of the services, and for no other', () => {
    const names = RPCS.map(({ rpc }) => rpc).sort();
    expect(Object.keys(EXPECTED).sort()).toEqual(names);
    expect(Object.keys(DECLARED).sort()).toEqual(names.map((rpc) => rpc.split('/')[1]).sort());
  });

  it.each(RPCS)('$rpc admits those it should, and nobody else', async ({ rpc, service, method }) => {
    const [who, request = () => ({})] = EXPECTED[rpc];
    const { client } = hufu;
    const methods = {
      AccountService: client.account,
      AdminService: client.admin,
      EventService: client.events,
      KeyService: client.keys,
    };
    const send = (methods[service.name] ?? client)[method];
    const seen = {};
    for (const [name, caller] of Object.entries({ ...callers, ...holders[who] })) {
      seen[name] = await outcome(send(await request(caller), caller.as));
    }
    expect(seen).toEqual(outcomesFor(who));
  });

  it('lets only the API key vouch for a user', async () => {
    const seen = {};
    for (const [name, { as }] of Object.entries(callers)) {
      seen[name] = await outcome(hufu.client.login({ trustedUserId: '12345' }, as));
    }
    expect(Object.keys(seen).filter((name) => seen[name] !== 'CREDENTIALS_INVALID')).toEqual(['key']);
    expect(seen.key).toBe('OK');
  });

  it('tells callers who they are and what they hold', async () => {
    const holder = holders['users:list'].only;
    expect(await hufu.client.getCaller({}, holder.as)).toEqual({
      name: `user:${holder.id}`,
      userId: holder.id,
      roles: [holder.roles[0].key],
      permissions: ['users:list'],
      hasEveryPermission: false,
      mayReportAddresses: false,
    });
    expect(await hufu.root.getCaller()).toMatchObject({ name: 'api-key:1', userId: '', hasEveryPermission: true });
  });

  it('takes no refresh token as a credential', async () => {
    const as = { accessToken: callers.superAdmin.tokens.refreshToken };
    expect(await outcome(hufu.client.admin.listUsers({}, as))).toBe('TOKEN_INVALID');
  });
});
