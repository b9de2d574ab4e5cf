import { HufuError } from '../../protocol/errors.js';
import type { UserChanges } from '../accounts/user-changes.js';
import type { Users } from '../accounts/users.js';
import { requireGoodPassword, requirePassword } from '../passwords/password-rules.js';
import type { Passwords } from '../passwords/passwords.js';
import type { Standing } from '../sessions/rules/check.js';
import type { Sessions } from '../sessions/sessions.js';
import { type Attempt, asOwner } from './attempt.js';
import { type FirstFactor, parseAccount } from './first-factor.js';
import { spendCode } from './one-time-codes.js';
import { requireCode } from './typed-code.js';

/** Matches no session. It makes the revoked sessions report that their user did this, and not an administrator. */
const NO_SESSION = '-';

export interface PasswordChangesOptions {
  users: Users;
  userChanges: UserChanges;
  sessions: Sessions;
  passwords: Passwords;
  firstFactor: FirstFactor;
}

/** The two ways for users to set their own password. Each returns how many sessions it ended. */
export class PasswordChanges {
  constructor(private readonly options: PasswordChangesOptions) {}

  async change(standing: Standing, request: { oldPassword: string; newPassword: string }, attempt: Attempt) {
    const { users, userChanges, sessions, passwords, firstFactor } = this.options;
    const { user: caller, session } = standing;
    requirePassword('old_password', request.oldPassword);
    await requireGoodPassword('new_password', request.newPassword);

    const wrong = new HufuError('CREDENTIALS_INVALID', 'the old password is wrong');
    if (!(await firstFactor.ofUser(await users.byId(caller.id), { password: request.oldPassword }, attempt)))
      throw wrong;
    const passwordHash = await passwords.hashAfterCheck(request.newPassword, attempt);

    const { live } = await sessions.list(caller.id, { except: [session.id] });
    await userChanges.edit(asOwner(attempt), caller.id, {
      kind: 'password_change',
      spare: session.id,
      apply(current) {
        // A reset or a disable that came in between must win.
        if (current.signedOutAt !== caller.signedOutAt) throw wrong;
        return { ...current, passwordHash };
      },
    });
    return live.length;
  }

  async reset(request: { account: string; code: string; newPassword: string }, attempt: Attempt) {
    const { userChanges, sessions, passwords, firstFactor } = this.options;
    const account = parseAccount(request.account);
    const secret = { code: requireCode('code', request.code), purpose: 'password_reset' } as const;
    await requireGoodPassword('new_password', request.newPassword);

    const { user, code } = await firstFactor.ofAccount(account, undefined, secret, attempt);
    const passwordHash = await passwords.hash(request.newPassword, attempt);

    const { live } = await sessions.list(user.id);
    await userChanges.edit(asOwner(attempt), user.id, {
      kind: 'password_reset',
      spare: NO_SESSION,
      apply: (current) => ({ ...current, passwordHash }),
      alongWith: (transaction) => spendCode(transaction, code),
    });
    return live.length;
  }
}
