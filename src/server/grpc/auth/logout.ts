import { HufuError, invalid } from '../../../protocol/errors.js';
import {
  type ForceLogoutRequest,
  type ForceLogoutResponse,
  type LogoutRequest,
  type LogoutResponse,
  LogoutScope,
} from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { neverExisted } from '../../accounts/users.js';
import type { EndCause, Session } from '../../sessions/record.js';
import { asOf, type Selection } from '../../sessions/rules/select.js';
import { type Call, parsePlatform } from '../call.js';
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
    selection = scope === LogoutScope.ALL ? {} : { except: [session.id] };
  }

  const { live } = await sessions.list(userId, selection);
  const genuine = token.kind !== 'uuid' || sessions.uuids.wasIssued(userId, request.token.trim().toLowerCase());
  if (live.length > 0 || genuine) await revoke(call, userId, 'ended', live, selection);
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

/** Ends the selected sessions of one user, as an administrator. Undefined if there has never been such a user. */
export async function forceOut(call: Call, userId: string, selection: Selection): Promise<Session[] | undefined> {
  const { sessions, users } = call.core;
  call.audit.userId = userId;
  const { user, live } = await sessions.list(userId, selection);
  const unlessRole = rolesOutOfReach(call);
  if (user?.roles.some((key) => unlessRole?.includes(key))) {
    throw new HufuError('PERMISSION_DENIED', 'the user holds more than the caller');
  }
  const stored = live.length === 0 && (await users.byIdIfReachable(userId));
  if (stored && neverExisted(stored)) return undefined;
  await revoke(call, userId, 'forced-out', live, { ...selection, unlessRole });
  return live;
}

/** The roles whose holders the caller may not sign out. The roles were confirmed when the call was authorised. */
export function rolesOutOfReach({ actor: { authority }, core }: Call): string[] | undefined {
  return authority.everything ? undefined : core.roles.current.outOfReach(authority);
}

/** Ends the sessions that were found for a selection, and notes them for the audit log. */
export async function revoke(call: Call, userId: string, cause: EndCause, found: Session[], selection: Selection) {
  call.audit.userId = userId;
  call.requireWaiting();
  await call.core.sessions.end(userId, cause, found, asOf(selection, call.core.clock()));
  call.audit.detail = describeEnded(found);
  if (found.length === 1) call.audit.sessionId = found[0]?.id;
}

export function describeEnded(ended: Session[]): string {
  return `ended ${ended.map(({ id }) => id).join(' ') || 'nothing'}`;
}
