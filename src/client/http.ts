import { isUtf8 } from 'node:buffer';
import { status } from '@grpc/grpc-js';
import type { ReasonName } from '../protocol/errors.js';
import type { Device } from '../protocol/gen/hufu/auth/v1/types.js';
import { LIMITS } from '../protocol/limits.js';
import { STATUSES } from '../protocol/status.js';

const HTTP_STATUSES: Partial<Record<status, number>> = {
  [status.INVALID_ARGUMENT]: 400,
  [status.UNAUTHENTICATED]: 401,
  [status.PERMISSION_DENIED]: 403,
  [status.NOT_FOUND]: 404,
  [status.ALREADY_EXISTS]: 409,
  [status.FAILED_PRECONDITION]: 409,
  [status.RESOURCE_EXHAUSTED]: 429,
  [status.UNAVAILABLE]: 503,
};

/** The one map from a reason to HTTP. */
export function httpStatus(reason: ReasonName): number {
  return HTTP_STATUSES[STATUSES[reason]] ?? 500;
}

/** Node's object, whose names are in lower case, or a Fetch `Headers`. */
export type RequestHeaders = Record<string, string | string[] | undefined> | FetchHeaders;

interface FetchHeaders {
  get(name: string): string | null;
}

/** A header that is named "get" is text, so no client can make Node's object pass for the other kind. */
function isFetchHeaders(headers: RequestHeaders): headers is FetchHeaders {
  return typeof headers.get === 'function';
}

/** One character for each byte that was sent, or ''. */
export function rawHeader(headers: RequestHeaders, name: string): string {
  return String((isFetchHeaders(headers) ? headers.get(name) : headers[name]) ?? '');
}

/** Node reads a header's bytes as Latin-1, but clients that send more than ASCII send UTF-8. */
export function decodeHeader(raw: string): string {
  if (!/[\x80-\xff]/.test(raw)) return raw;
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : raw;
}

export function headerText(headers: RequestHeaders, name: string): string {
  return decodeHeader(rawHeader(headers, name));
}

export function deviceFromHeaders(headers: RequestHeaders, ip: string): Device {
  return {
    platform: headerText(headers, 'x-platform'),
    fingerprint: headerText(headers, 'x-fingerprint'),
    ip,
    userAgent: headerText(headers, 'user-agent').slice(0, LIMITS.userAgentCharacters),
  };
}
