interface Login {
  /** v1: a user name, e-mail address, phone or id. v2: the id. pair: a user name or e-mail. strict-pair: the phone. */
  account: string;
  /** A code from the user's authenticator app, or a recovery code. `SECOND_FACTOR_REQUIRED` asks for it. */
  otp?: string;
  /** Only the pair dialect has it. */
  rememberMe?: boolean;
}

/** A login by password. */
export interface Credentials extends Login {
  password: string;
}

/** A login by one-time code, which every dialect but v2 has. */
export interface CodeCredentials extends Login {
  /** The sign-in code that your back end sent to the user. */
  code: string;
}

export type AnyCredentials = Credentials | CodeCredentials;

/** The fields that prove who the user is. Many forms keep a captcha in `code`, so beside a password it is left out. */
export function proofOf({ password, code, otp }: Partial<Credentials & CodeCredentials>) {
  return code && !password ? { code, otp } : { password, otp };
}
