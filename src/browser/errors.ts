/** A failed login or refresh. Its message is the gateway's, in the gateway's language: decide by `reason`. */
export class AuthError extends Error {
  override readonly name = 'AuthError';
  /** The HTTP status, if there was an answer. */
  readonly status: number | undefined;
  /** In seconds. */
  readonly retryAfter: number | undefined;

  constructor(
    /** As Hufu names it. Whatever is not an answer from Hufu is `UNAVAILABLE`; `OTHER_USER` is the manager's own. */
    readonly reason: string,
    message: string,
    { status, retryAfter, ...options }: { status?: number; retryAfter?: number; cause?: unknown } = {},
  ) {
    super(message, options);
    this.status = status;
    this.retryAfter = retryAfter;
  }
}

/** Whether Hufu itself has judged a token to be of no more use. No status code says that: a proxy can send any. */
export function isVerdict({ reason }: AuthError): boolean {
  return /^(TOKEN|SESSION|USER)_|^DEVICE_MISMATCH$/.test(reason);
}

export function isOutage({ reason }: AuthError): boolean {
  return reason === 'UNAVAILABLE' || reason === 'INTERNAL';
}

export function onlyAuthError(error: unknown): AuthError {
  if (error instanceof AuthError) return error;
  throw error;
}
