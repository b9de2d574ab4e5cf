import type { AuditKind } from './audit-kinds.js';
import { AccountServiceDefinition } from './gen/hufu/auth/v1/account.js';
import { AdminServiceDefinition } from './gen/hufu/auth/v1/admin.js';
import { ApiKeyServiceDefinition } from './gen/hufu/auth/v1/api_keys.js';
import { AuthServiceDefinition } from './gen/hufu/auth/v1/auth.js';
import { EventServiceDefinition } from './gen/hufu/auth/v1/events.js';
import { IdentityServiceDefinition } from './gen/hufu/auth/v1/identities.js';
import { KeyServiceDefinition } from './gen/hufu/auth/v1/keys.js';
import { PasskeyServiceDefinition } from './gen/hufu/auth/v1/passkeys.js';
import { KB, MB } from './limits.js';
import type { AdminPermission } from './permissions.js';

export const SERVICES = [
  AuthServiceDefinition,
  AccountServiceDefinition,
  AdminServiceDefinition,
  KeyServiceDefinition,
  ApiKeyServiceDefinition,
  EventServiceDefinition,
  IdentityServiceDefinition,
  PasskeyServiceDefinition,
];

export const SELF_SERVICE = ['profile', 'contact', 'delete'] as const;

/** What the server, the gateway and the client must know of an RPC, beyond its messages. */
export interface Rpc {
  /**
   * `anyone`: metadata is not looked at. `key-optional`: anyone, but an API key that is sent must be right.
   * `user`: a bearer token. `caller`: that or an API key.
   * `everything`: a key of HUFU_API_KEYS or super_admin. Otherwise a permission.
   */
  needs: 'anyone' | 'key-optional' | 'user' | 'caller' | 'everything' | AdminPermission;
  /** A permission that will do instead. */
  or?: AdminPermission;
  /** The value of HUFU_SELF_SERVICE that turns it on. */
  feature?: (typeof SELF_SERVICE)[number] | 'any';
  /** HUFU_REAUTHENTICATE_AFTER applies, as it does to every RPC that needs a permission. */
  sensitive?: true;
  /** The kind of its audit entries, if it has any. */
  audit?: AuditKind;
  /** A success commits together with its own entry, so only a failure is queued. */
  commits?: true;
  /** It responds only after the cache leases have expired, even if it changed nothing: it may be a retry. */
  revokes?: true;
  /**
   * A `check` of tokens has a short timeout and a budget of its own. A `poll` spends its time waiting, and is no work.
   * Both are too frequent for the usual log level.
   */
  kind?: 'check' | 'poll';
  /** The JSON API does not serve it. */
  grpcOnly?: true;
  limits?: RequestLimits;
}

/** What a request may hold. Decoding costs by the field and not by the byte, so both have a limit. */
export interface RequestLimits {
  /** After decompression. */
  bytes: number;
  /** At every depth together. Each item of a list counts, and so does a field that is unknown or given again. */
  fields: number;
}

export const USUAL: RequestLimits = { bytes: MB, fields: 25_000 };
export const BULK: RequestLimits = { bytes: 4 * MB, fields: 500_000 };

type NamesOf<Service> = Service extends { methods: Record<string, { name: infer Name }> } ? Name : never;

/** An RPC that is missing here does not compile. No two services have an RPC of one name. */
export const RPCS: Record<NamesOf<(typeof SERVICES)[number]>, Rpc> = {
  Login: { needs: 'key-optional', audit: 'login' },
  Refresh: { needs: 'anyone', audit: 'refresh' },
  Logout: { needs: 'anyone', audit: 'logout', revokes: true },
  ForceLogout: { needs: 'sessions:revoke', audit: 'force_logout', revokes: true },
  Verify: { needs: 'anyone', kind: 'check' },
  BatchVerify: { needs: 'anyone', kind: 'check', limits: { bytes: BULK.bytes, fields: 10_000 } },
  // Through the JSON API, any stranger could slow down every logout.
  PollRevocations: { needs: 'anyone', kind: 'poll', grpcOnly: true, limits: { bytes: 4 * KB, fields: 100 } },
  GetCaller: { needs: 'caller' },

  GetJwks: { needs: 'anyone' },

  Register: { needs: 'key-optional', audit: 'register' },
  GetProfile: { needs: 'user' },
  UpdateProfile: { needs: 'user', feature: 'profile', audit: 'user_update', commits: true },
  ChangeContact: { needs: 'user', feature: 'contact', audit: 'contact_change', commits: true },
  // A new contact can change the account that a cache has kept.
  ConfirmContact: { needs: 'user', audit: 'contact_verify', commits: true, revokes: true },
  DeleteAccount: { needs: 'user', feature: 'delete', audit: 'user_delete', commits: true, revokes: true },
  Reauthenticate: { needs: 'user', audit: 'reauthenticate', revokes: true },
  ListOwnLogins: { needs: 'user', feature: 'any' },
  SetPassword: { needs: 'user', feature: 'any', audit: 'password_change', commits: true, revokes: true },
  ChangePassword: { needs: 'user', sensitive: true, audit: 'password_change', commits: true, revokes: true },
  ResetPassword: { needs: 'anyone', audit: 'password_reset', commits: true, revokes: true },
  GetTotp: { needs: 'user' },
  EnrollTotp: { needs: 'user', audit: 'totp_enroll', commits: true },
  ConfirmTotp: { needs: 'user', audit: 'totp_confirm', commits: true, revokes: true },
  ReplaceRecoveryCodes: { needs: 'user', audit: 'recovery_codes_replace', commits: true },
  RemoveTotp: { needs: 'user', audit: 'totp_remove', commits: true },
  ListOwnSessions: { needs: 'user' },
  EndOwnSession: { needs: 'user', sensitive: true, audit: 'logout', revokes: true },

  CreateUser: { needs: 'users:write', audit: 'user_create', commits: true },
  GetUser: { needs: 'users:list' },
  ListUsers: { needs: 'users:list' },
  SearchUsers: { needs: 'users:list' },
  UpdateUser: { needs: 'users:write', audit: 'user_update', commits: true, revokes: true },
  DeleteUser: { needs: 'users:write', audit: 'user_delete', commits: true, revokes: true },
  SuspendUser: { needs: 'hufu:suspend', audit: 'user_suspend', commits: true, revokes: true },
  UnsuspendUser: { needs: 'hufu:suspend', audit: 'user_unsuspend', commits: true },
  UnlockUser: { needs: 'hufu:suspend', audit: 'user_unlock', commits: true },
  ListRateLimits: { needs: 'users:list' },
  IssueCode: { needs: 'hufu:issue-codes', or: 'users:write', audit: 'code_issue', commits: true },
  ResetSecondFactor: {
    needs: 'users:write',
    audit: 'second_factor_reset',
    commits: true,
    revokes: true,
  },
  ReencryptSecrets: { needs: 'everything', audit: 'secrets_reencrypt' },
  ImportUsers: { needs: 'users:write', audit: 'user_import', commits: true, limits: BULK },
  ExportUsers: { needs: 'everything', audit: 'user_export', commits: true },
  CreateRole: { needs: 'roles:write', audit: 'role_create', commits: true, limits: BULK },
  ListRoles: { needs: 'roles:list' },
  UpdateRole: { needs: 'roles:write', audit: 'role_update', commits: true, revokes: true, limits: BULK },
  DeleteRole: { needs: 'roles:write', audit: 'role_delete', commits: true },
  ListSessions: { needs: 'sessions:list' },
  CountSessions: { needs: 'sessions:list' },
  EndSessions: { needs: 'sessions:revoke', audit: 'force_logout', revokes: true },
  // It tells what the audit log tells, and more than "sessions:list" has ever allowed.
  ListSessionHistory: { needs: 'audit:list' },
  ListAuditEntries: { needs: 'audit:list' },

  CreateApiKey: { needs: 'hufu:manage-keys', audit: 'api_key_create', commits: true },
  ListApiKeys: { needs: 'hufu:manage-keys' },
  RevokeApiKey: { needs: 'hufu:manage-keys', audit: 'api_key_revoke', commits: true },
  ListEvents: { needs: 'hufu:read-events' },

  LinkIdentity: { needs: 'hufu:sign-in', audit: 'identity_link', commits: true },
  UnlinkIdentity: { needs: 'hufu:sign-in', audit: 'identity_unlink', commits: true },
  ListIdentities: { needs: 'users:list', or: 'hufu:sign-in' },
  ListOwnIdentities: { needs: 'user' },

  BeginPasskeyLogin: { needs: 'anyone' },
  BeginPasskeyProof: { needs: 'user' },
  // Only a failure is audited, since it changes nothing.
  BeginPasskeyRegistration: { needs: 'user', audit: 'passkey_add', commits: true },
  AddPasskey: { needs: 'user', audit: 'passkey_add', commits: true },
  ListOwnPasskeys: { needs: 'user' },
  RenamePasskey: { needs: 'user', audit: 'passkey_rename', commits: true },
  RemovePasskey: { needs: 'user', audit: 'passkey_remove', commits: true },
  ListPasskeys: { needs: 'users:list' },
};

export const rpcOf = ({ name }: { name: string }): Rpc => RPCS[name as keyof typeof RPCS];

/** Whether a caller needs more than to be signed in. */
export const isAdministrative = ({ needs }: Rpc) => !['anyone', 'key-optional', 'user', 'caller'].includes(needs);
