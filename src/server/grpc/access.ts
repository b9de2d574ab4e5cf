import { hash, timingSafeEqual } from 'node:crypto';
import { HufuError } from '../../protocol/errors.js';
import { SIGN_IN } from '../../protocol/permissions.js';
import type { Rpc } from '../../protocol/rpcs.js';
import { bearerToken } from '../../protocol/wire.js';
import { ALL_AUTHORITY, holds, NO_AUTHORITY } from '../access/authority.js';
import type { Call, Caller } from './call.js';

/** Sets `call.caller`, or throws. */
export async function authorize(call: Call, { needs }: Rpc): Promise<void> {
  if (needs === 'anyone') return;

  const byKey = keyCaller(call);
  const token = bearerToken(call.header('authorization'));
  if (needs === 'user') {
    if (byKey && !token) throw new HufuError('TOKEN_INVALID', 'this acts as a user, so it needs a bearer token');
    call.caller = await userCaller(call, token);
    Object.assign(call.audit, { userId: call.standing.user.id, sessionId: call.standing.session.id });
    return;
  }

  call.caller = byKey;
  if (needs === 'key-optional') return;
  if (!byKey && !token) throw new HufuError('CREDENTIALS_INVALID', 'send an API key or a bearer token');
  call.device(); // so that the audit entry has it, whoever calls
  call.caller ??= await administrator(call, token);
  if (needs === 'caller') return;
  const { authority, standing } = call.caller;
  if (needs === 'everything' ? !authority.everything : !holds(authority, needs)) {
    throw new HufuError('PERMISSION_DENIED', `this needs ${needs === 'everything' ? 'super_admin' : needs}`);
  }
  if (call.core.adminNeedsSecondFactor && standing && !standing.session.secondFactor) {
    throw new HufuError('SECOND_FACTOR_REQUIRED', 'administration needs a session that has passed a second factor');
  }
}

/** Whether the caller of an RPC that is open to anyone speaks for users, as a back end that has checked them itself. */
export function vouches({ caller }: Call): boolean {
  return caller !== undefined && holds(caller.authority, SIGN_IN);
}

function keyCaller(call: Call): Caller | undefined {
  const key = call.header('x-api-key');
  if (!key) return undefined;
  const place = call.core.findApiKey(key);
  if (place === 0) throw new HufuError('CREDENTIALS_INVALID', 'wrong API key');
  return { name: `api-key:${place}`, authority: ALL_AUTHORITY };
}

/** Users look after their own account without any role, and so on a server whose roles are stale too. */
async function userCaller(call: Call, token: string): Promise<Required<Caller>> {
  const { sessions, verifier } = call.core;
  const standing = await sessions.check(await verifier.access(token), call.device());
  return { name: `user:${standing.user.id}`, authority: NO_AUTHORITY, standing };
}

async function administrator(call: Call, token: string): Promise<Caller> {
  const caller = await userCaller(call, token);
  return { ...caller, authority: await call.core.roles.authorityOf(caller.standing.user.roles) };
}

/** Compares digests, which have one length, in constant time. */
export function createApiKeyFinder(keys: string[]): (key: string) => number {
  const sha256 = (text: string) => hash('sha256', text, 'buffer');
  const known = keys.map(sha256);
  return (key) => {
    const given = sha256(key.trim());
    return known.findIndex((digest) => timingSafeEqual(digest, given)) + 1;
  };
}
