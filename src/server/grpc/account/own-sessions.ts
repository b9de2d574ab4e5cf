import { HufuError } from '../../../protocol/errors.js';
import type {
  EndOwnSessionRequest,
  EndOwnSessionResponse,
  ListOwnSessionsResponse,
} from '../../../protocol/gen/hufu/auth/v1/account.js';
import type { Call } from '../call.js';
import { sessionMessage } from '../messages.js';
import { revoke } from '../revocation.js';

export async function listOwnSessions(_request: unknown, call: Call): Promise<ListOwnSessionsResponse> {
  const { user, session: current } = call.standing;
  const { live } = await call.core.sessions.list(user.id);
  live.sort((a, b) => b.refreshedAt - a.refreshedAt);
  return { sessions: live.map((session) => sessionMessage(user.id, session, current.id)) };
}

export async function endOwnSession({ sessionId }: EndOwnSessionRequest, call: Call): Promise<EndOwnSessionResponse> {
  const { user } = call.standing;
  const selection = { sessionId: sessionId.trim() };
  const { sessions } = call.core;
  let { live } = await sessions.revocable(user.id, selection);
  // NOT_FOUND counts as revoked, so it must not be said of a session that only Postgres has while that is down.
  if (live.length === 0 && sessions.restorer) ({ live } = await sessions.list(user.id, selection));
  if (live.length === 0) throw new HufuError('NOT_FOUND', 'no such session');
  await revoke(call, user.id, 'logout', live, selection);
  return {};
}
