import { CodePurpose } from '../../src/client/index.js';
import { ADMIN_PERMISSIONS } from '../../src/protocol/permissions.js';
import { SERVICES } from '../../src/protocol/rpcs.js';
import { createKey } from './api-keys.js';
import { PASSWORD } from './credentials.js';
import { createPerson, createRole } from './people.js';
import { createEnrolled, issueCode, totpAt } from './second-factor.js';

/** The permissions that were made for a service's key, each for one job. */
export const HUFU_PERMISSIONS = ADMIN_PERMISSIONS.filter((name) => name.startsWith('hufu:'));

/** Every RPC of the services. `send` calls it over gRPC. */
export const EVERY_RPC = SERVICES.flatMap((service) =>
  Object.entries(service.methods).map(([method, definition]) => ({
    rpc: `${service.name}/${definition.name}`,
    definition,
    send({ client }, request, as) {
      const parts = [client, ...Object.values(client)];
      return parts.find((part) => part?.[method])[method](request, as);
    },
  })),
);

let serial = 0;
export const fresh = () => `fresh${++serial}`;

/**
 * By RPC: who may call it, and a request that succeeds for them. Written apart from the server's own table.
 * A request is made for one caller, whose `password` is PASSWORD if they have one.
 */
export function expectedAccess(hufu) {
  const someone = () => createPerson(hufu);
  const userOf = (caller) => (caller.id ? caller : someone());
  const aboutSomeone = async () => ({ userId: (await someone()).id });
  const accessToken = async () => ({ token: (await someone()).tokens.accessToken });
  const forget = (table, { id = '' }) =>
    hufu.server.core.database.db.deleteFrom(table).where('user_id', '=', id).execute();

  async function firstFactor(caller) {
    if (caller.password) return { password: caller.password };
    await forget('one_time_codes', caller);
    return { code: caller.id ? await issueCode(hufu, caller) : '123456' };
  }

  /** Starts the caller's second factor afresh, if they can have one, and gives a TOTP code for it. */
  async function pendingOtp(caller) {
    await forget('second_factors', caller);
    const { secret } = await hufu.client.account.enrollTotp(await firstFactor(caller), caller.as).catch(() => ({}));
    return { otp: secret ? totpAt(secret, hufu.clock()) : '123456' };
  }

  async function bothFactors(caller) {
    const confirmed = await hufu.client.account.confirmTotp(await pendingOtp(caller), caller.as).catch(() => undefined);
    return { ...(await firstFactor(caller)), otp: confirmed?.recoveryCodes[0] };
  }

  async function codeLogin() {
    const user = await hufu.createUser({ password: '' });
    return { account: user.account, code: await issueCode(hufu, user) };
  }

  async function resetRequest() {
    const user = await someone();
    return { account: user.account, code: await issueCode(hufu, user, 'PASSWORD_RESET'), newPassword: PASSWORD };
  }

  return {
    'AuthService/Login': ['anyone with no wrong key', codeLogin],
    'AuthService/Refresh': ['anyone', async () => ({ token: (await someone()).tokens.refreshToken })],
    'AuthService/Logout': ['anyone', accessToken],
    'AuthService/ForceLogout': ['sessions:revoke', aboutSomeone],
    'AuthService/Verify': ['anyone', accessToken],
    'AuthService/PollRevocations': ['anyone', () => ({ withoutLease: true })],
    'AuthService/BatchVerify': ['anyone', async () => ({ requests: [await accessToken()] })],
    'AuthService/GetCaller': ['any caller'],
    'KeyService/GetJwks': ['anyone'],
    'AccountService/Register': ['a back end', () => ({ username: fresh(), password: PASSWORD })],
    'AccountService/GetProfile': ['a user'],
    'AccountService/ChangePassword': ['a user', () => ({ oldPassword: PASSWORD, newPassword: PASSWORD })],
    'AccountService/ResetPassword': ['anyone', resetRequest],
    'AccountService/GetTotp': ['a user'],
    'AccountService/EnrollTotp': ['a user', firstFactor],
    'AccountService/ConfirmTotp': ['a user', pendingOtp],
    'AccountService/ReplaceRecoveryCodes': ['a user', bothFactors],
    'AccountService/RemoveTotp': ['a user', bothFactors],
    'AccountService/ListOwnSessions': ['a user'],
    'AccountService/EndOwnSession': [
      'a user',
      async (caller) => ({
        sessionId: (await hufu.signIn(await userOf(caller), { secondFactorChecked: true })).session.id,
      }),
    ],
    'AdminService/CreateUser': ['users:write', () => ({ username: fresh() })],
    'AdminService/GetUser': ['users:list', () => ({ account: 'demo' })],
    'AdminService/ListUsers': ['users:list'],
    'AdminService/SearchUsers': ['users:list', () => ({ query: 'li' })],
    'AdminService/UpdateUser': ['users:write', async () => ({ ...(await aboutSomeone()), nickname: 'changed' })],
    'AdminService/DeleteUser': ['users:write', aboutSomeone],
    'AdminService/IssueCode': [
      'hufu:issue-codes or users:write',
      async () => ({ ...(await aboutSomeone()), purpose: CodePurpose.SIGN_IN }),
    ],
    'AdminService/SuspendUser': [
      'hufu:suspend',
      async () => ({ ...(await aboutSomeone()), duration: { seconds: 60 }, reason: 'spam' }),
    ],
    'AdminService/UnsuspendUser': ['hufu:suspend', aboutSomeone],
    'AdminService/UnlockUser': ['hufu:suspend', aboutSomeone],
    'AdminService/ListRateLimits': ['users:list', () => ({ account: 'demo' })],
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
    'ApiKeyService/CreateApiKey': ['hufu:manage-keys', () => ({ name: fresh(), permissions: ['hufu:manage-keys'] })],
    'ApiKeyService/ListApiKeys': ['hufu:manage-keys'],
    'ApiKeyService/RevokeApiKey': [
      'hufu:manage-keys',
      async () => ({ name: (await createKey(hufu, 'hufu:manage-keys')).name }),
    ],
  };
}
