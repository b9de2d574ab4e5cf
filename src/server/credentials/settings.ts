import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

const attempts = is.integer(1, 1_000_000_000);

const issuer: is.Parser<string> = (value) =>
  /^[^:\p{Cc}]{1,64}$/u.test(value) ? value : is.refuse('must be up to 64 characters, without a colon');

export const CREDENTIAL_SETTINGS = {
  HUFU_THROTTLE_USER_ADDRESS: {
    about: 'Failed passwords and one-time codes for one user from one address, in 15 minutes.',
    parse: attempts,
    default: '10',
  },
  HUFU_THROTTLE_ADDRESS: {
    about: 'Failed passwords and one-time codes from one address, in 15 minutes.',
    parse: attempts,
    default: '100',
  },
  HUFU_THROTTLE_USER: {
    about:
      'Failed passwords and one-time codes for one user, in an hour. Addresses where the user has a live session are spared.',
    parse: attempts,
    default: '100',
  },
  HUFU_THROTTLE_REGISTRATION: { about: 'Registrations from one address, in an hour.', parse: attempts, default: '50' },
  HUFU_ENCRYPTION_KEY: {
    about: 'Encrypts TOTP secrets. 32 bytes or more. Without it nobody can enrol, and users who have cannot sign in.',
    parse: is.secret,
    file: true,
  },
  HUFU_ENCRYPTION_KEY_PREVIOUS: {
    about: 'A second key, which decrypts but encrypts nothing.',
    parse: is.secret,
    file: true,
  },
  HUFU_TOTP_ISSUER: {
    about: 'The name under which authenticator apps list a new account.',
    parse: issuer,
    default: 'Hufu',
  },
} satisfies Table;
