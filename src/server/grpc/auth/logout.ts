import { HufuError, invalid } from '../../../protocol/errors.js';
import {
  type ForceLogoutRequest,
  type ForceLogoutResponse,
  type LogoutRequest,
  type LogoutResponse,
  LogoutScope,
} from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { administrativePart, covers } from '../../accounts/authority.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { neverExisted } from '../../accounts/users.js';
import { type Profile, type Session, samePlatform } from '../../sessions/record.js';
import { match } from '../../sessions/rules/find.js';
import { type Call, parsePlatform } from '../call.js';
import { presentedToken } from './presented-token.js';

export async function logout(request: LogoutRequest, call: Call): Promise<LogoutResponse> {
  const { sessions, clock } = call.core;
  const { scope } = request;
  if (!(scope in LogoutScope)) throw invalid('scope', 'malformed', 'is unknown');
  const device = call.device(request.device);
  const token = await presentedToken(request, call);

  let choose = (live: Session[]) => live.filter((session) => match([session], token));
  if (scope === LogoutScope.OTHERS || scope === LogoutScope.ALL) {
    if (token.kind !== 'uuid' && clock() >= token.expiresAt) throw new HufuError('TOKEN_EXPIRED');
    const { session } = await sessions.check(token, device);
    choose = (live) => live.filter(({ id }) => scope === LogoutScope.ALL || id !== session.id);
  }

  const ended = await sessions.end(token.userId, 'ended', choose);
  noteEnded(call, token.userId, ended);
  call.audit.skip = ended.length === 0;
  return { endedCount: ended.length };
}

export async function forceLogout(request: ForceLogoutRequest, call: Call): Promise<ForceLogoutResponse> {
  const userId = parseUserId('user_id', request.userId);
  const platform = parsePlatform(request.platform);
  const ended = await forceOut(call, userId, (session) => !platform || samePlatform(session.platform, platform));
  // A name typed in place of an id must not look as if its user had been signed out.
  const user = ended.length === 0 && (await call.core.users.byIdIfReachable(userId));
  if (user && neverExisted(user)) throw new HufuError('USER_NOT_FOUND');
  return { endedCount: ended.length, platform };
}

/** Ends the matching sessions of one user, as an administrator. */
export async function forceOut(call: Call, userId: string, matches: (session: Session) => boolean): Promise<Session[]> {
  call.audit.userId = userId;
  const ended = await call.core.sessions.end(userId, 'forced-out', (live, user) => {
    if (!mayForceOut(call, user)) throw new HufuError('PERMISSION_DENIED', 'the user holds more than the caller');
    return live.filter(matches);
  });
  noteEnded(call, userId, ended);
  return ended;
}

export function mayForceOut(call: Call, user: Profile): boolean {
  return covers(call.actor.authority, administrativePart(call.core.roles.current.authorityOf(user.roles)));
}

export function noteEnded(call: Call, userId: string, ended: Session[]): void {
  call.audit.userId = userId;
  call.audit.detail = describeEnded(ended);
  if (ended.length === 1) call.audit.sessionId = ended[0]?.id;
}

export function describeEnded(ended: Session[]): string {
  return `ended ${ended.map(({ id }) => id).join(' ') || 'nothing'}`;
}
