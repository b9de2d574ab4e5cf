import { HufuError } from '../protocol/errors.js';
import type { Principal, VerifyRequest } from '../protocol/gen/hufu/auth/v1/auth.js';
import { httpStatus } from './http.js';

// What the HTTP guards, the interceptor and forward auth have in common.

export interface GuardOptions {
  /** A permission that the user must hold. */
  permission?: string;
  /** Requires a session that has passed a second factor. */
  secondFactor?: boolean;
}

/** What a Verify asks for beyond a live session. */
export type Demands = Pick<VerifyRequest, 'requiredPermission' | 'requireSecondFactor'>;

export const DEMAND_OPTIONS = ['permission', 'secondFactor'] satisfies (keyof GuardOptions)[];

export type RefusalStatus = 401 | 403 | 503;

/** Any failure that is not about the token counts as an outage, since a 401 would sign the user out. */
export function refusalStatus({ reason }: Pick<HufuError, 'reason'>): RefusalStatus {
  const status = httpStatus(reason);
  if (status === 403) return 403;
  return status >= 500 || status === 429 ? 503 : 401;
}

/** Tells the caller of a protected service that it may try again, whatever it was that went wrong. */
export function asRefusal(thrown: unknown): HufuError {
  const known = thrown instanceof HufuError && (thrown.reason === 'UNAVAILABLE' || refusalStatus(thrown) !== 503);
  return known ? thrown : new HufuError('UNAVAILABLE', undefined, { cause: thrown });
}

/** In the envelope of the v2 dialect. */
export function refusalBody({ reason }: Pick<HufuError, 'reason'>, msg: string) {
  const code = refusalStatus({ reason });
  const unauthenticated = /^(TOKEN|SESSION)_/.test(reason) ? 'TOKEN_ERROR' : 'AUTH_ERROR';
  return { code, msg, status: { 401: unauthenticated, 403: 'PERMISSION_DENIED', 503: undefined }[code], reason };
}

/** A typo in a guard's options would leave a route open to every user, so it throws instead. */
export function checkOptions(options: unknown, known: string[]): void {
  if (typeof options !== 'object' || options === null || Object.keys(options).some((key) => !known.includes(key))) {
    throw new TypeError(`the options must be an object with no keys but ${known.join(', ')}`);
  }
}

/** Checks a guard's options, which may include some of its `own`, and gives what they demand. */
export function demandsOf(options: GuardOptions, ...own: string[]): Demands {
  checkOptions(options, [...DEMAND_OPTIONS, ...own]);
  const { permission, secondFactor } = options;
  // A misspelt constant is undefined, so a key that is there must have a value.
  if ('permission' in options && (typeof permission !== 'string' || !permission.trim())) {
    throw new TypeError('permission must be the name of one permission');
  }
  if ('secondFactor' in options && typeof secondFactor !== 'boolean') {
    throw new TypeError('secondFactor must be true or false');
  }
  return { requiredPermission: permission ?? '', requireSecondFactor: secondFactor ?? false };
}

/** Keyed by a call's metadata object. It is not stored in a header, so a caller cannot forge it. */
export const callPrincipals = new WeakMap<object, Principal>();

/** A request of Express, Fastify or NestJS, a context of Koa or Hono, or a gRPC call. */
type Checked = { principal?: Principal } | { raw: object } | { req: object } | { metadata: object };

/** Returns the signed-in user of a request, a context or a gRPC call. Throws if no guard has checked it. */
export function principalOf(checked: Checked): Principal {
  const { principal, metadata } = checked as { principal?: Principal; metadata?: object };
  const found = principal ?? (metadata && callPrincipals.get(metadata));
  if (!found) throw new Error('no principal: no guard has checked this request');
  return found;
}
