/** Any reason of Hufu's or of the manager's. Those that a sign-in form acts on are spelled out. */
export type AuthReason =
  /** The account, the password or the code is wrong. */
  | 'CREDENTIALS_INVALID'
  /** They are right, and the user has a second factor: ask for an `otp`. */
  | 'SECOND_FACTOR_REQUIRED'
  /** The `otp` is wrong, or has been used: ask for another. */
  | 'SECOND_FACTOR_INVALID'
  | 'USER_DISABLED'
  | 'RATE_LIMITED'
  | 'UNAVAILABLE'
  | (string & {});

/** A failed login or refresh. Its message is the gateway's, in the gateway's language: decide by `reason`. */
export class AuthError extends Error {
  override readonly name = 'AuthError';
  /** The HTTP status, if there was an answer. */
  readonly status: number | undefined;
  /** In seconds. */
  readonly retryAfter: number | undefined;

  constructor(
    /** As Hufu names it. Whatever is not an answer from Hufu is `UNAVAILABLE`; `OTHER_USER` is the manager's own. */
    readonly reason: AuthReason,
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
