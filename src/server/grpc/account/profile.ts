import { HufuError } from '../../../protocol/errors.js';
import type {
  ChangePasswordRequest,
  ChangePasswordResponse,
  GetProfileResponse,
} from '../../../protocol/gen/hufu/auth/v1/account.js';
import { ALL_AUTHORITY } from '../../accounts/authority.js';
import { requireGoodPassword, requirePassword } from '../../credentials/password-rules.js';
import { checkPassword } from '../auth/login.js';
import type { Call } from '../call.js';
import { userMessage } from '../messages.js';

export async function getProfile(_request: unknown, call: Call): Promise<GetProfileResponse> {
  const { user } = call.standing;
  const { users, roles } = call.core;
  const stored = await users.byIdIfReachable(user.id);
  // The profile lists the user's permissions, and applications go by them.
  return { user: userMessage({ ...stored, ...user }, user.roles.length > 0 ? await roles.confirmed() : roles.current) };
}

export async function changePassword(request: ChangePasswordRequest, call: Call): Promise<ChangePasswordResponse> {
  const { users, passwords, userChanges, sessions } = call.core;
  const { user: caller, session } = call.standing;
  call.audit.userId = caller.id;
  call.audit.sessionId = session.id;
  requirePassword('old_password', request.oldPassword);
  await requireGoodPassword('new_password', request.newPassword);

  const user = await users.byId(caller.id);
  const wrong = new HufuError('CREDENTIALS_INVALID', 'the old password is wrong');
  if ((await checkPassword(user, request.oldPassword, call)) === 'wrong') throw wrong;
  const passwordHash = await passwords.hash(request.newPassword);

  const { live } = await sessions.list(user.id);
  // Users always hold as much as themselves, whatever this replica has heard of their roles.
  await userChanges.edit({ authority: ALL_AUTHORITY, origin: call.origin, requester: call }, user.id, {
    kind: 'password_change',
    spare: session.id,
    apply(current) {
      // A reset or a disable that came in between must win.
      if (current.signedOutAt !== caller.signedOutAt) throw wrong;
      return { ...current, passwordHash };
    },
  });
  call.audit.skip = true;
  return { endedCount: live.filter(({ id }) => id !== session.id).length };
}
