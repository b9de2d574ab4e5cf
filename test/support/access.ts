import { CodePurpose } from '../../src/client/index.js';
import { ADMIN_PERMISSIONS } from '../../src/protocol/permissions.js';
import { SELF_SERVICE, SERVICES } from '../../src/protocol/rpcs.js';
import { createKey } from './api-keys.js';
import { addPasskey, createAuthenticator, PASSKEYS, passkeyForProof } from './authenticator.js';
import { PASSWORD } from './credentials.js';
import { createPerson, createRole } from './people.js';
import { createEnrolled, issueCode, totpAt } from './second-factor.js';

/** The settings under which every RPC can succeed. */
export const EVERY_FEATURE = { ...PASSKEYS, HUFU_SELF_SERVICE: SELF_SERVICE.join() };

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
 * A request is made for one caller. Those for 'a user' change the caller, who must be new, and must have PASSWORD for
 * ChangePassword and no password otherwise.
 */
export function expectedAccess(hufu) {
  const someone = () => createPerson(hufu);
  const userOf = (caller) => (caller.id ? caller : someone());
  const aboutSomeone = async () => ({ userId: (await someone()).id });
  const accessToken = async () => ({ token: (await someone()).tokens.accessToken });
  const newIdentity = async () => ({ ...(await aboutSomeone()), identity: { provider: 'wechat', subject: fresh() } });
  /** For a step that fails if the caller is no signed-in user. */
  const orNothing = (step) => step.catch(() => ({}));

  async function codeFor({ id }, purpose = 'SIGN_IN') {
    if (!id) return { code: '123456' };
    // A user gets only one code per minute.
    await hufu.server.core.database.db.deleteFrom('one_time_codes').where('user_id', '=', id).execute();
    return { code: await issueCode(hufu, { id }, purpose) };
  }

  const proof = async (caller) => ({ proof: await codeFor(caller) });
  const withPasskey = async (caller) => orNothing(addPasskey(hufu, caller, await codeFor(caller)));

  async function contactCode(caller) {
    if (caller.id) await hufu.root.admin.updateUser({ userId: caller.id, email: `${fresh()}@example.com` });
    return codeFor(caller, 'VERIFY_CONTACT');
  }

  async function newCredential(caller) {
    const { options } = await orNothing(hufu.client.passkeys.beginPasskeyRegistration(await proof(caller), caller.as));
    return { credential: JSON.stringify(options ? createAuthenticator().create(options) : {}) };
  }

  async function passkeyRemoval(caller) {
    const key = await withPasskey(caller);
    return { id: key.id ?? 'none', proof: { passkey: key.id ? await passkeyForProof(hufu, caller, key) : '{}' } };
  }

  async function linkedIdentity() {
    const request = await newIdentity();
    await hufu.root.identities.linkIdentity(request);
    return request;
  }

  /** Starts the caller's second factor, if they can have one, and gives a TOTP code for it. */
  async function pendingOtp(caller) {
    const { secret } = await orNothing(hufu.client.account.enrollTotp(await codeFor(caller), caller.as));
    return { otp: secret ? totpAt(secret, hufu.clock()) : '123456' };
  }

  async function bothFactors(caller) {
    const { recoveryCodes } = await orNothing(hufu.client.account.confirmTotp(await pendingOtp(caller), caller.as));
    return { ...(await codeFor(caller)), otp: recoveryCodes?.[0] };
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
    'AccountService/UpdateProfile': ['a user', () => ({ nickname: 'changed' })],
    'AccountService/ChangeContact': [
      'a user',
      async (caller) => ({ email: 'new@example.com', ...(await proof(caller)) }),
    ],
    'AccountService/ConfirmContact': ['a user', contactCode],
    'AccountService/DeleteAccount': ['a user', proof],
    'AccountService/Reauthenticate': ['a user', proof],
    'AccountService/ListOwnLogins': ['a user'],
    'AccountService/SetPassword': ['a user', async (caller) => ({ newPassword: PASSWORD, ...(await proof(caller)) })],
    'AccountService/ChangePassword': ['a user', () => ({ oldPassword: PASSWORD, newPassword: PASSWORD })],
    'AccountService/ResetPassword': ['anyone', resetRequest],
    'AccountService/GetTotp': ['a user'],
    'AccountService/EnrollTotp': ['a user', codeFor],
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
    'AdminService/ListSessionHistory': ['audit:list', () => ({ userId: '12345' })],
    'AdminService/ListAuditEntries': ['audit:list'],
    'IdentityService/LinkIdentity': ['hufu:sign-in', newIdentity],
    'IdentityService/UnlinkIdentity': ['hufu:sign-in', linkedIdentity],
    'IdentityService/ListIdentities': ['users:list or hufu:sign-in', aboutSomeone],
    'IdentityService/ListOwnIdentities': ['a user'],
    'PasskeyService/BeginPasskeyLogin': ['anyone'],
    'PasskeyService/BeginPasskeyProof': ['a user', (caller) => withPasskey(caller).then(() => ({}))],
    'PasskeyService/BeginPasskeyRegistration': ['a user', proof],
    'PasskeyService/AddPasskey': ['a user', newCredential],
    'PasskeyService/ListOwnPasskeys': ['a user'],
    'PasskeyService/RenamePasskey': [
      'a user',
      async (caller) => ({ id: (await withPasskey(caller)).id ?? 'none', name: 'changed' }),
    ],
    'PasskeyService/RemovePasskey': ['a user', passkeyRemoval],
    'PasskeyService/ListPasskeys': ['users:list', () => ({ account: 'demo' })],
    'EventService/ListEvents': ['hufu:read-events'],
    'ApiKeyService/CreateApiKey': ['hufu:manage-keys', () => ({ name: fresh(), permissions: ['hufu:manage-keys'] })],
    'ApiKeyService/ListApiKeys': ['hufu:manage-keys'],
    'ApiKeyService/RevokeApiKey': [
      'hufu:manage-keys',
      async () => ({ name: (await createKey(hufu, 'hufu:manage-keys')).name }),
    ],
  };
}
