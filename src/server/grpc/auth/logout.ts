import { HufuError, invalid } from '../../../protocol/errors.js';
import {
  type ForceLogoutRequest,
  type ForceLogoutResponse,
  type LogoutRequest,
  type LogoutResponse,
  LogoutScope,
} from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { parseUserId } from '../../accounts/identifiers.js';
import type { Selection } from '../../sessions/rules/select.js';
import { requireRecentProof } from '../access.js';
import type { Call } from '../call.js';
import { parsePlatform } from '../incoming.js';
import { forceOut, revoke } from '../revocation.js';
import { presentedToken } from './presented-token.js';

export async function logout(request: LogoutRequest, call: Call): Promise<LogoutResponse> {
  const { sessions, clock } = call.core;
  const { scope } = request;
  if (!(scope in LogoutScope)) throw invalid('scope', 'malformed', 'is unknown');
  const device = call.device(request.device);
  const token = await presentedToken(request, call);

  const { userId } = token;
  let selection: Selection = token.kind === 'uuid' ? { uuidDigest: token.digest } : { sessionId: token.sessionId };
  if (scope === LogoutScope.OTHERS || scope === LogoutScope.ALL) {
    if (token.kind !== 'uuid' && clock() >= token.expiresAt) throw new HufuError('TOKEN_EXPIRED');
    const { session } = await sessions.check(token, device);
    requireRecentProof(call, session);
    selection = scope === LogoutScope.ALL ? {} : { except: [session.id] };
  }

  const { live } = await sessions.revocable(userId, selection);
  if (live.length > 0 || token.kind !== 'uuid' || token.marked) await revoke(call, userId, 'logout', live, selection);
  call.audit.skip = live.length === 0;
  return { endedCount: live.length };
}

export async function forceLogout(request: ForceLogoutRequest, call: Call): Promise<ForceLogoutResponse> {
  const userId = parseUserId('user_id', request.userId);
  const platform = parsePlatform(request.platform);
  const ended = await forceOut(call, userId, { platform: platform || undefined });
  // A name typed in place of an id must not look as if its user had been signed out.
  if (!ended) throw new HufuError('USER_NOT_FOUND');
  return { endedCount: ended.length, platform };
}
