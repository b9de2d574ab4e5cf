import { status as grpcStatus } from '@grpc/grpc-js';
import { httpStatus } from '../../src/client/http.js';
import { HufuError, type ReasonName } from '../../src/protocol/errors.js';
import { formatViolation, STATUSES } from '../../src/protocol/wire.js';
import type { Failure } from '../failure.js';
import type { Answer } from '../route.js';

interface Form {
  /** One of the Connect protocol's codes, which are gRPC's in lower case. */
  code: string;
  status: number;
  headers?: Record<string, string>;
}

/** A failure for which the Connect protocol prescribes another code or status than its reason has. */
export class ProtocolError extends HufuError {
  constructor(
    reason: ReasonName,
    message: string,
    readonly form: Form,
  ) {
    super(reason, message);
  }
}

function formOf(error: HufuError): Form {
  if (error instanceof ProtocolError) return error.form;
  const code = grpcStatus[STATUSES[error.reason]].toLowerCase();
  // The one code to which Connect gives another status than the REST routes do.
  return { code, status: code === 'failed_precondition' ? 400 : httpStatus(error.reason) };
}

/**
 * A Connect error. A Connect client shows its caller the headers, which are named as gRPC's trailers are. Anyone else
 * finds the same in the body.
 */
export function fail({ error }: Failure): Answer {
  const { reason, message, violation, retryAfter } = error;
  const { code, status, headers } = formOf(error);
  return {
    status,
    body: { code, message, reason, violation, retryAfter },
    headers: {
      'Content-Type': 'application/json',
      'Hufu-Reason': reason,
      ...(violation && { 'Hufu-Violation': formatViolation(violation).replace(/[^ -~]/g, '?') }),
      ...(retryAfter && { 'Hufu-Retry-After': String(retryAfter) }),
      ...headers,
    },
  };
}
