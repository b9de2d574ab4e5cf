import { asHufuError, HufuError } from '../../protocol/errors.js';
import type { AuditEntry } from './entries.js';

/** What the audit log is to say of a request. */
export interface AuditNotes extends Partial<AuditEntry> {
  /** It gets no entry of its own. */
  skip?: boolean;
  /** The throttle counted this attempt, so its entry is written even if it matches no user. */
  guessed?: true;
}

/** A failure that tells the audit log what its caller is not told, such as whose account was guessed at. */
export class NotedError extends HufuError {
  constructor(
    error: HufuError,
    readonly notes: AuditNotes,
  ) {
    super(error.reason, error.message, error);
  }
}

/** A handler for `catch`. It throws a new error, because the requests that shared a query also share its failure. */
export function noting(notes: AuditNotes): (error: unknown) => never {
  return (error) => {
    throw new NotedError(asHufuError(error), { ...notes, ...(error instanceof NotedError && error.notes) });
  };
}
