import type { GetProfileResponse } from '../../../protocol/gen/hufu/auth/v1/account.js';
import type { Call } from '../call.js';
import { userMessage } from '../messages.js';

export async function getProfile(_request: unknown, call: Call): Promise<GetProfileResponse> {
  const { user } = call.standing;
  const { users, roles } = call.core;
  const stored = await users.byIdIfReachable(user.id);
  // The profile lists the user's permissions, and applications go by them.
  return { user: userMessage({ ...stored, ...user }, user.roles.length > 0 ? await roles.confirmed() : roles.current) };
}
