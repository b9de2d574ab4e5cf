import { z } from 'zod';
import { httpStatus } from '../src/client/http.js';
import { asHufuError, HufuError, type ReasonName, type Violation } from '../src/protocol/errors.js';
import { Reason } from '../src/protocol/gen/hufu/auth/v1/types.js';
import { REASON_TEXTS, type Text, violationText } from './messages.js';

/** A failure, ready for a dialect to put in its envelope. */
export interface Failure {
  /** As it was thrown, with its message for programmers. */
  error: HufuError;
  reason: ReasonName;
  /** What plain HTTP would say. */
  status: number;
  text: Text;
  violations: Violation[];
  /** The first field or header that is wrong. */
  field?: string;
  retryAfter?: number;
}

/** A request that the gateway cannot even translate. */
export class Refusal extends HufuError {
  constructor(
    reason: ReasonName,
    readonly details: Partial<Failure> = {},
  ) {
    super(reason);
  }
}

export function toFailure(thrown: unknown): Failure {
  const error = asHufuError(thrown);
  const { reason, violation, retryAfter } = error;
  const details = error instanceof Refusal ? error.details : {};
  const violations = details.violations ?? (violation ? [violation] : []);
  const text = violations[0] ? violationText(violations[0]) : REASON_TEXTS[reason];
  const field = violations[0]?.field;
  return { error, reason, status: httpStatus(reason), text, violations, field, retryAfter, ...details };
}

export const reasonSchema = z
  .enum(Object.keys(Reason).filter((name) => name in REASON_TEXTS))
  .describe('Why it failed, as the gRPC API names it');

export const fieldSchema = z.string().optional().describe('The field or header that is missing, wrong or taken');
