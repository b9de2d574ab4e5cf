import type { Clock } from '../../runtime/clock.js';
import type { Values } from '../../runtime/settings/read.js';
import type { RoleCatalog } from '../access/role-catalog.js';
import type { LostChanges } from '../accounts/lost-changes.js';
import type { PhoneRegion } from '../accounts/phones.js';
import type { Suspensions } from '../accounts/suspensions.js';
import type { UserChanges } from '../accounts/user-changes.js';
import type { Users } from '../accounts/users.js';
import type { Sql } from '../database/schema.js';
import { Passwords } from '../passwords/passwords.js';
import type { Sessions } from '../sessions/sessions.js';
import type { RotatingKeys } from '../tokens/keys.js';
import type { Counters } from './counters.js';
import { Encryption } from './encryption.js';
import { Enrolment } from './enrolment.js';
import { OneTimeCodes } from './one-time-codes.js';
import { PasswordChanges } from './password-changes.js';
import { SecondFactors } from './second-factors.js';
import type { CREDENTIAL_SETTINGS } from './settings.js';
import { createCodeSecrets } from './sign-in/code.js';
import { FirstFactor } from './sign-in/first-factor.js';
import { OtpCheck, type OtpCheckOptions } from './sign-in/otp-check.js';
import { createPasswordSecrets } from './sign-in/password.js';
import { SignIn } from './sign-in/sign-in.js';
import { Throttle } from './throttle.js';
import { UserLimits } from './user-limits.js';

interface Parts {
  db: Sql;
  clock: Clock;
  counters: Counters;
  users: Users;
  userChanges: UserChanges;
  suspensions: Suspensions;
  lostChanges: LostChanges;
  roles: RoleCatalog;
  sessions: Sessions;
  phoneRegion: PhoneRegion;
  codeKeys: RotatingKeys;
  countOtp: OtpCheckOptions['count'];
}

export type Credentials = ReturnType<typeof assembleCredentials>;

/** Wires this folder's parts together, and gives those that handlers use. */
export function assembleCredentials(settings: Values<typeof CREDENTIAL_SETTINGS>, parts: Parts) {
  const { db, clock } = parts;
  const limits = {
    userAddress: settings.HUFU_THROTTLE_USER_ADDRESS,
    address: settings.HUFU_THROTTLE_ADDRESS,
    user: settings.HUFU_THROTTLE_USER,
    registration: settings.HUFU_THROTTLE_REGISTRATION,
  };
  const throttle = new Throttle(parts.counters, limits, clock);
  const passwords = new Passwords();
  const encryption = new Encryption(settings.HUFU_ENCRYPTION_KEY, settings.HUFU_ENCRYPTION_KEY_PREVIOUS);
  const codes = new OneTimeCodes({ ...parts, keys: parts.codeKeys, throttle });
  const factors = new SecondFactors(db, encryption, clock);
  const secrets = { password: createPasswordSecrets(passwords, parts.userChanges), code: createCodeSecrets(codes, db) };
  const firstFactor = new FirstFactor({ ...parts, throttle });
  const otpCheck = new OtpCheck({ db, factors, encryption, throttle, count: parts.countOtp });
  return {
    throttle,
    passwords,
    encryption,
    codes,
    factors,
    secrets,
    firstFactor,
    userLimits: new UserLimits({ ...parts, throttle, factors }),
    signIn: new SignIn({ ...parts, otpCheck }),
    passwordChanges: new PasswordChanges({ ...parts, passwords, secrets, firstFactor }),
    enrolment: new Enrolment({
      ...parts,
      factors,
      encryption,
      secrets,
      firstFactor,
      otpCheck,
      issuer: settings.HUFU_TOTP_ISSUER,
    }),
  };
}
