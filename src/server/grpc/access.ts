import { hash, timingSafeEqual } from 'node:crypto';
import { HufuError } from '../../protocol/errors.js';
import { bearerToken } from '../../protocol/wire.js';
import { type AdminPermission, ALL_AUTHORITY, holds, NO_AUTHORITY } from '../access/authority.js';
import type { AuditEntry } from '../audit/entries.js';
import type { Call, Caller } from './call.js';

export interface Access {
  /**
   * `anyone`: metadata is not looked at. `key-optional`: anyone, but an API key that is sent must be right.
   * `user`: a bearer token. `everything`: the API key or super_admin. Otherwise a permission.
   */
  needs: 'anyone' | 'key-optional' | 'user' | 'everything' | AdminPermission;
  /** The kind of its audit entries, if it has any. */
  audit?: AuditEntry['kind'];
  /** A success commits together with its own entry, so only a failure is queued. */
  commits?: true;
  /** It responds only after the cache leases have expired, even if it changed nothing: it may be a retry. */
  revokes?: true;
}

/** Who may call what. An RPC that is missing here is refused. */
export const ACCESS: Record<string, Access | undefined> = {
  'AuthService/Login': { needs: 'key-optional', audit: 'login' },
  'AuthService/Refresh': { needs: 'anyone', audit: 'refresh' },
  'AuthService/Logout': { needs: 'anyone', audit: 'logout', revokes: true },
  'AuthService/ForceLogout': { needs: 'sessions:revoke', audit: 'force_logout', revokes: true },
  'AuthService/Verify': { needs: 'anyone' },
  'AuthService/BatchVerify': { needs: 'anyone' },
  'AuthService/PollRevocations': { needs: 'anyone' },

  'KeyService/GetJwks': { needs: 'anyone' },

  'AccountService/Register': { needs: 'key-optional', audit: 'register' },
  'AccountService/GetProfile': { needs: 'user' },
  'AccountService/ChangePassword': { needs: 'user', audit: 'password_change', commits: true, revokes: true },
  'AccountService/ResetPassword': { needs: 'anyone', audit: 'password_reset', commits: true, revokes: true },
  'AccountService/GetTotp': { needs: 'user' },
  'AccountService/EnrollTotp': { needs: 'user', audit: 'totp_enroll', commits: true },
  'AccountService/ConfirmTotp': { needs: 'user', audit: 'totp_confirm', commits: true, revokes: true },
  'AccountService/ReplaceRecoveryCodes': { needs: 'user', audit: 'recovery_codes_replace', commits: true },
  'AccountService/RemoveTotp': { needs: 'user', audit: 'totp_remove', commits: true },
  'AccountService/ListOwnSessions': { needs: 'user' },
  'AccountService/EndOwnSession': { needs: 'user', audit: 'logout', revokes: true },

  'AdminService/CreateUser': { needs: 'users:write', audit: 'user_create', commits: true },
  'AdminService/GetUser': { needs: 'users:list' },
  'AdminService/ListUsers': { needs: 'users:list' },
  'AdminService/UpdateUser': { needs: 'users:write', audit: 'user_update', commits: true, revokes: true },
  'AdminService/DeleteUser': { needs: 'users:write', audit: 'user_delete', commits: true, revokes: true },
  'AdminService/IssueCode': { needs: 'users:write', audit: 'code_issue', commits: true },
  'AdminService/ResetSecondFactor': {
    needs: 'users:write',
    audit: 'second_factor_reset',
    commits: true,
    revokes: true,
  },
  'AdminService/ReencryptSecrets': { needs: 'everything', audit: 'secrets_reencrypt' },
  'AdminService/ImportUsers': { needs: 'users:write', audit: 'user_import', commits: true },
  'AdminService/ExportUsers': { needs: 'everything', audit: 'user_export', commits: true },
  'AdminService/CreateRole': { needs: 'roles:write', audit: 'role_create', commits: true },
  'AdminService/ListRoles': { needs: 'roles:list' },
  'AdminService/UpdateRole': { needs: 'roles:write', audit: 'role_update', commits: true, revokes: true },
  'AdminService/DeleteRole': { needs: 'roles:write', audit: 'role_delete', commits: true },
  'AdminService/ListSessions': { needs: 'sessions:list' },
  'AdminService/CountSessions': { needs: 'sessions:list' },
  'AdminService/EndSessions': { needs: 'sessions:revoke', audit: 'force_logout', revokes: true },
  'AdminService/ListAuditEntries': { needs: 'audit:list' },
};

/** Sets `call.caller`, or throws. */
export async function authorize(call: Call, access: Access | undefined): Promise<void> {
  if (!access) throw new HufuError('PERMISSION_DENIED');
  const { needs } = access;
  if (needs === 'anyone') return;

  const byKey = keyCaller(call);
  const token = bearerToken(call.header('authorization'));
  if (needs === 'user') {
    if (byKey && !token) throw new HufuError('TOKEN_INVALID', 'this acts as a user, so it needs a bearer token');
    call.caller = await userCaller(call, token);
    Object.assign(call.audit, { userId: call.standing.user.id, sessionId: call.standing.session.id });
    return;
  }

  call.caller = byKey;
  if (needs === 'key-optional') return;
  if (!byKey && !token) throw new HufuError('CREDENTIALS_INVALID', 'send an API key or a bearer token');
  call.device(); // so that the audit entry has it, whoever calls
  call.caller ??= await administrator(call, token);
  const { authority, standing } = call.caller;
  if (needs === 'everything' ? !authority.everything : !holds(authority, needs)) {
    throw new HufuError('PERMISSION_DENIED', `this needs ${needs === 'everything' ? 'super_admin' : needs}`);
  }
  if (call.core.adminNeedsSecondFactor && standing && !standing.session.secondFactor) {
    throw new HufuError('SECOND_FACTOR_REQUIRED', 'administration needs a session that has passed a second factor');
  }
}

function keyCaller(call: Call): Caller | undefined {
  const key = call.header('x-api-key');
  if (!key) return undefined;
  const place = call.core.findApiKey(key);
  if (place === 0) throw new HufuError('CREDENTIALS_INVALID', 'wrong API key');
  return { name: `api-key:${place}`, authority: ALL_AUTHORITY };
}

/** Users look after their own account without any role, and so on a server whose roles are stale too. */
async function userCaller(call: Call, token: string): Promise<Required<Caller>> {
  const { sessions, verifier } = call.core;
  const standing = await sessions.check(await verifier.access(token), call.device());
  return { name: `user:${standing.user.id}`, authority: NO_AUTHORITY, standing };
}

async function administrator(call: Call, token: string): Promise<Caller> {
  const caller = await userCaller(call, token);
  return { ...caller, authority: await call.core.roles.authorityOf(caller.standing.user.roles) };
}

/** Compares digests, which have one length, in constant time. */
export function createApiKeyFinder(keys: string[]): (key: string) => number {
  const sha256 = (text: string) => hash('sha256', text, 'buffer');
  const known = keys.map(sha256);
  return (key) => {
    const given = sha256(key.trim());
    return known.findIndex((digest) => timingSafeEqual(digest, given)) + 1;
  };
}
