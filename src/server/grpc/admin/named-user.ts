import { HufuError, invalid } from '../../../protocol/errors.js';
import type { User as UserMessage } from '../../../protocol/gen/hufu/auth/v1/types.js';
import { LIMITS } from '../../../protocol/limits.js';
import { holds } from '../../access/authority.js';
import { type Reach, requireReach } from '../../accounts/edit-rules.js';
import { parseUserId, plainText } from '../../accounts/identifiers.js';
import { TypedAccount } from '../../accounts/typed-account.js';
import type { User } from '../../accounts/users.js';
import type { Call } from '../call.js';
import { userMessage } from '../messages.js';

/** The user whom a request names, by account or by id. If it gives both, they must agree. */
export async function findUser(
  { userId, account }: { userId: string; account: string },
  call: Call,
  reach: Reach = requireReach,
): Promise<User> {
  const { users, naming, roles } = call.core;
  const typed = () => new TypedAccount(plainText('account', account, LIMITS.accountCharacters), naming.phoneRegion);
  const user = account
    ? (await users.byAccount(typed())).named[0]?.user
    : await users.byId(parseUserId('user_id', userId));
  if (!user || user.state === 'deleted') throw new HufuError('USER_NOT_FOUND');
  if (userId && parseUserId('user_id', userId) !== user.id) {
    const { authority } = call.actor;
    if (!holds(authority, 'users:list')) reach(authority, await roles.refresh(), user);
    throw invalid('user_id', 'malformed', 'is not the id of the user whom account names');
  }
  return call.core.suspensions.settle(user);
}

export async function show(user: User, call: Call): Promise<{ user: UserMessage }> {
  return { user: userMessage(user, await call.core.roles.refresh()) };
}
