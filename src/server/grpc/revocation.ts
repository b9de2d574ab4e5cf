import { administrativePart, lackOf, userRefusal } from '../access/authority.js';
import { neverExisted } from '../accounts/users.js';
import type { Session } from '../sessions/record.js';
import type { Cause } from '../sessions/rules/end.js';
import { asOf, type Selection } from '../sessions/rules/select.js';
import type { Call } from './call.js';

// What the handlers that revoke sessions share.

/** Ends the selected sessions of one user, as an administrator. Undefined if there has never been such a user. */
export async function forceOut(call: Call, userId: string, selection: Selection): Promise<Session[] | undefined> {
  const { sessions, users, roles } = call.core;
  const { authority } = call.actor;
  call.audit.userId = userId;
  const { user, live } = await sessions.revocable(userId, selection);
  const stored = live.length === 0 ? await users.byIdIfReachable(userId) : undefined;
  // Also for a user who has no sessions, or the refusal would tell who is signed in.
  const lack = lackOf(authority, administrativePart(roles.current.authorityOf((user ?? stored)?.roles ?? [])));
  if (lack) throw userRefusal(authority, lack);
  if (stored && neverExisted(stored)) return undefined;
  await revoke(call, userId, 'force_logout', live, { ...selection, unlessRole: rolesOutOfReach(call) });
  return live;
}

/** The roles whose holders the caller may not sign out. The roles were confirmed when the call was authorised. */
export function rolesOutOfReach({ actor: { authority }, core }: Call): string[] | undefined {
  return authority.everything ? undefined : core.roles.current.outOfReach(authority);
}

/** Ends the sessions that were found for a selection, and notes them for the audit log. */
export async function revoke(call: Call, userId: string, cause: Cause, found: Session[], selection: Selection) {
  call.audit.userId = userId;
  call.requireWaiting();
  // A logout has no caller, but its token proves the user.
  const ending = { cause, actor: call.caller?.name ?? `user:${userId}` };
  await call.core.sessions.end(userId, ending, found, asOf(selection, call.core.clock()));
  call.audit.detail = describeEnded(found);
  if (found.length === 1) call.audit.sessionId = found[0]?.id;
}

export function describeEnded(ended: Session[]): string {
  return `ended ${ended.map(({ id }) => id).join(' ') || 'nothing'}`;
}
