import { HufuError, invalid } from '../../../protocol/errors.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { digest, type Token } from '../../sessions/rules/find.js';
import type { Call } from '../call.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** The token of a Refresh or a Logout, which may be of any kind and may have expired. */
export async function presentedToken(request: { token: string; userId: string }, call: Call): Promise<Token> {
  const text = request.token.trim();
  if (!text) throw invalid('token', 'required', 'is required');
  if (UUID.test(text)) {
    if (!request.userId) throw new HufuError('TOKEN_INVALID', 'a UUID token needs user_id');
    const [userId, uuid] = [parseUserId('user_id', request.userId), text.toLowerCase()];
    return { kind: 'uuid', userId, digest: digest(uuid), marked: call.core.sessions.uuids.wasIssued(userId, uuid) };
  }
  const token = await call.core.verifier.signed(text);
  call.audit.userId = token.userId;
  call.audit.sessionId = token.sessionId;
  return token;
}
