import { type DestinationStream, type Level, type Logger, pino } from 'pino';

export type { Logger };

interface LoggedError {
  type: string;
  message: string;
  code?: string;
  stack?: string;
  cause?: LoggedError;
}

/**
 * Libraries attach secrets to their errors: jose adds the claims, ioredis the command's arguments, and pg the row.
 * So only these fields of an error are logged.
 */
function describe(error: unknown, depth = 0): LoggedError {
  if (!(error instanceof Error)) return { type: typeof error, message: 'the thrown value is not an Error' };
  return {
    type: error.name,
    message: error.message,
    code: 'code' in error ? String(error.code) : undefined,
    stack: error.name === 'HufuError' ? undefined : error.stack,
    cause: error.cause !== undefined && depth < 3 ? describe(error.cause, depth + 1) : undefined,
  };
}

/** Writes one JSON object per line. Log a failure as `{ error }`. */
export function createLogger(level: Level | 'silent', destination?: DestinationStream): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { error: describe, err: describe },
    },
    destination,
  );
}

/** The innermost message of a failure, on one line. */
export function rootMessage(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const inner = error instanceof AggregateError ? error.errors[0] : error.cause;
  return inner === undefined || inner === null ? error.message.replace(/\s+/g, ' ') : rootMessage(inner);
}
