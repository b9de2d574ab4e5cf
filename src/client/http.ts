import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { status } from '@grpc/grpc-js';
import type { ReasonName } from '../protocol/errors.js';
import type { Device } from '../protocol/gen/hufu/auth/v1/types.js';
import { LIMITS } from '../protocol/limits.js';
import { STATUSES } from '../protocol/wire.js';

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

/** Node reads a header's bytes as Latin-1, but clients that send more than ASCII send UTF-8. */
export function headerText(headers: IncomingHttpHeaders, name: string): string {
  const value = String(headers[name] ?? '');
  if (!/[\x80-\xff]/.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

export function deviceFromHeaders(headers: IncomingHttpHeaders, ip: string): Device {
  return {
    platform: headerText(headers, 'x-platform'),
    fingerprint: headerText(headers, 'x-fingerprint'),
    ip,
    userAgent: headerText(headers, 'user-agent').slice(0, LIMITS.userAgentCharacters),
  };
}
