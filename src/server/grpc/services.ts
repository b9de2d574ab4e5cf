import type { Server } from '@grpc/grpc-js';
import { AccountServiceDefinition } from '../../protocol/gen/hufu/auth/v1/account.js';
import { AdminServiceDefinition } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { ApiKeyServiceDefinition } from '../../protocol/gen/hufu/auth/v1/api_keys.js';
import { AuthServiceDefinition } from '../../protocol/gen/hufu/auth/v1/auth.js';
import { EventServiceDefinition } from '../../protocol/gen/hufu/auth/v1/events.js';
import { IdentityServiceDefinition } from '../../protocol/gen/hufu/auth/v1/identities.js';
import { KeyServiceDefinition } from '../../protocol/gen/hufu/auth/v1/keys.js';
import { PasskeyServiceDefinition } from '../../protocol/gen/hufu/auth/v1/passkeys.js';
import * as logins from './account/logins.js';
import * as ownSessions from './account/own-sessions.js';
import * as passwords from './account/passwords.js';
import * as profile from './account/profile.js';
import { register } from './account/register.js';
import * as totp from './account/totp.js';
import * as apiKeys from './admin/api-keys.js';
import * as audit from './admin/audit.js';
import { issueCode } from './admin/codes.js';
import * as credentials from './admin/credentials.js';
import { endSessions } from './admin/end-sessions.js';
import * as helpDesk from './admin/help-desk.js';
import { listSessionHistory } from './admin/history.js';
import * as roles from './admin/roles.js';
import * as sessions from './admin/sessions.js';
import * as transfer from './admin/transfer.js';
import * as userLists from './admin/user-lists.js';
import * as users from './admin/users.js';
import { getCaller } from './auth/caller.js';
import { login } from './auth/login.js';
import { forceLogout, logout } from './auth/logout.js';
import { refresh } from './auth/refresh.js';
import { batchVerify, verify } from './auth/verify.js';
import type { Dispatcher } from './dispatch.js';
import { listEvents } from './events.js';
import * as identities from './identities.js';
import { passkeys } from './passkeys.js';

export function addServices(server: Server, dispatcher: Dispatcher): void {
  dispatcher.serve(server, AuthServiceDefinition, {
    login,
    refresh,
    logout,
    forceLogout,
    verify,
    batchVerify,
    getCaller,
    pollRevocations: (request, call) => call.core.feed.poll(request),
  });
  dispatcher.serve(server, AccountServiceDefinition, {
    register,
    ...profile,
    ...passwords,
    ...totp,
    ...logins,
    ...ownSessions,
  });
  dispatcher.serve(server, AdminServiceDefinition, {
    ...users,
    ...helpDesk,
    ...userLists,
    issueCode,
    ...credentials,
    ...transfer,
    ...roles,
    ...sessions,
    endSessions,
    listSessionHistory,
    ...audit,
  });
  dispatcher.serve(server, ApiKeyServiceDefinition, apiKeys);
  dispatcher.serve(server, EventServiceDefinition, { listEvents });
  dispatcher.serve(server, IdentityServiceDefinition, identities);
  dispatcher.serve(server, PasskeyServiceDefinition, passkeys);
  dispatcher.serve(server, KeyServiceDefinition, {
    getJwks: async (_request, call) => ({ jwks: JSON.stringify(call.core.keyring.jwks) }),
  });
}
