import { HufuError, UsageError } from '../protocol/errors.js';
import { rootMessage } from '../runtime/logger.js';

/** A failure in one line, for whoever typed the command. */
export function explain(error: unknown): string {
  if (error instanceof UsageError) return error.message;
  if (!(error instanceof HufuError)) return rootMessage(error);
  return `${error.message}${error.cause ? `: ${rootMessage(error.cause)}` : ''} (${error.reason})`;
}
