import type { HufuError, ReasonName } from './errors.js';
import { ErrorInfo, RetryInfo, Status } from './gen/google/rpc/rich_errors.js';
import { serialize } from './serialize.js';

// A failure in the terms of gRPC's rich error model, which callers can read without knowing Hufu's own trailers.

/** Tells Hufu's reasons from those of a service behind the same guard. Callers match on it, so it never changes. */
const DOMAIN = 'hufu';

export type Described = Pick<HufuError, 'reason' | 'violation' | 'retryAfter'>;

export interface ErrorDetail {
  /** The full name of the message in `value`. */
  type: string;
  value: Buffer;
}

export function errorDetails({ reason, violation, retryAfter }: Described): ErrorDetail[] {
  const metadata: ErrorInfo['metadata'] = violation ? { field: violation.field, rule: violation.rule } : {};
  const details = [{ type: 'google.rpc.ErrorInfo', value: serialize(ErrorInfo, { reason, domain: DOMAIN, metadata }) }];
  // A guard passes on whatever its verifier threw, so a number that does not fit an int64 must not make this throw.
  const seconds = Math.ceil(retryAfter ?? 0);
  if (seconds > 0 && Number.isSafeInteger(seconds)) {
    details.push({ type: 'google.rpc.RetryInfo', value: serialize(RetryInfo, { retryDelay: { seconds, nanos: 0 } }) });
  }
  return details;
}

/** A flood of rejected calls repeats a few statuses, so the last status of each reason is cached. */
const lastEncoded = new Map<ReasonName, { key: string; bytes: Buffer }>();

/** The value of `grpc-status-details-bin`. Python and Java reject it unless `code` and `message` are the call's own. */
export function encodeStatus(code: number, message: string, failure: Described): Buffer {
  const { reason, retryAfter, violation } = failure;
  const key = JSON.stringify([code, message, retryAfter, violation]);
  const last = lastEncoded.get(reason);
  if (last?.key === key) return last.bytes;

  const details = errorDetails(failure).map(({ type, value }) => ({ typeUrl: `type.googleapis.com/${type}`, value }));
  const bytes = serialize(Status, { code, message, details });
  lastEncoded.set(reason, { key, bytes });
  return bytes;
}
