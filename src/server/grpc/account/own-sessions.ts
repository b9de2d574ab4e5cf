import { HufuError } from '../../../protocol/errors.js';
import type {
  EndOwnSessionRequest,
  EndOwnSessionResponse,
  ListOwnSessionsResponse,
} from '../../../protocol/gen/hufu/auth/v1/account.js';
import { noteEnded } from '../auth/logout.js';
import type { Call } from '../call.js';
import { sessionMessage } from '../messages.js';

export async function listOwnSessions(_request: unknown, call: Call): Promise<ListOwnSessionsResponse> {
  const { user, session: current } = call.standing;
  const { live } = await call.core.sessions.list(user.id);
  live.sort((a, b) => b.refreshedAt - a.refreshedAt);
  return { sessions: live.map((session) => sessionMessage(user.id, session, current.id)) };
}

export async function endOwnSession({ sessionId }: EndOwnSessionRequest, call: Call): Promise<EndOwnSessionResponse> {
  const { user } = call.standing;
  const ended = await call.core.sessions.end(user.id, 'ended', (live) =>
    live.filter(({ id }) => id === sessionId.trim()),
  );
  noteEnded(call, user.id, ended);
  if (ended.length === 0) throw new HufuError('NOT_FOUND', 'no such session');
  return {};
}
