import { HufuError, hasReason } from '../../../protocol/errors.js';
import type { RefreshRequest, RefreshResponse } from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { profileOf } from '../../accounts/users.js';
import { checkRefreshable } from '../../sessions/rules/refresh.js';
import type { Call } from '../call.js';
import { parsePolicy, tokensMessage, userMessage } from '../messages.js';
import { presentedToken } from './presented-token.js';

export async function refresh(request: RefreshRequest, call: Call): Promise<RefreshResponse> {
  const { core } = call;
  const policy = parsePolicy(request.policy);
  const device = call.device(request.device);
  const token = await presentedToken(request, call);
  if (token.kind !== 'uuid') checkRefreshable(token, policy, core.sessions.terms, core.clock());

  const stored = await core.users.byIdIfReachable(token.userId);
  const { user, session, replayed } = await core.sessions
    .refresh({ token, policy, device, latest: stored && profileOf(stored) }, call)
    .catch((error) => {
      // A UUID that is refused for any other reason has matched a session, and so concerns its user.
      if (!hasReason(error, 'TOKEN_INVALID', 'UNAVAILABLE')) call.audit.userId = token.userId;
      throw error;
    });

  call.audit.userId = user.id;
  call.audit.sessionId = session.id;
  call.audit.platform = session.platform;
  if (replayed) {
    call.audit.kind = 'replay';
    throw new HufuError('TOKEN_REUSED');
  }
  return {
    user: userMessage({ ...stored, ...user }, core.roles.current),
    tokens: await tokensMessage(core, user, session),
  };
}
