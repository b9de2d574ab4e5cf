import { HufuError, type ReasonName } from '../protocol/errors.js';
import { httpStatus } from './http.js';

// How the HTTP guards, the interceptor and forward auth refuse a request.

export type RefusalStatus = 401 | 403 | 503;

/** The HTTP response to send for a refused request. */
export interface Refusal {
  status: RefusalStatus;
  headers: Record<string, string>;
  /** The body, as JSON text. */
  body: string;
  /** Why the request was refused, for your log. In an outage, its `cause` says what failed. */
  error: HufuError;
}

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

/** The `status` field of the v2 dialect's envelope. */
export function statusName(reason: ReasonName, code: number): string | undefined {
  if (code === 401) return /^(TOKEN|SESSION)_/.test(reason) ? 'TOKEN_ERROR' : 'AUTH_ERROR';
  return code === 403 ? 'PERMISSION_DENIED' : undefined;
}

/** In the envelope of the v2 dialect. */
export function refusalBody({ reason }: Pick<HufuError, 'reason'>, msg: string) {
  const code = refusalStatus({ reason });
  return { code, msg, status: statusName(reason, code), reason };
}

export function toRefusal(thrown: unknown): Refusal {
  const error = asRefusal(thrown);
  const status = refusalStatus(error);
  const headers: Refusal['headers'] = {
    'Content-Type': 'application/json; charset=utf-8',
    'Cache-Control': 'no-store',
  };
  if (status === 401) headers['WWW-Authenticate'] = 'Bearer';
  if (error.retryAfter) headers['Retry-After'] = String(error.retryAfter);
  return { status, headers, body: JSON.stringify(refusalBody(error, error.message)), error };
}
