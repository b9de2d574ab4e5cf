import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

const attempts = is.integer(1, 1_000_000_000);

export const CREDENTIAL_SETTINGS = {
  HUFU_THROTTLE_USER_ADDRESS: {
    about: 'Failed passwords for one user from one address, in 15 minutes.',
    parse: attempts,
    default: '10',
  },
  HUFU_THROTTLE_ADDRESS: {
    about: 'Failed passwords from one address, in 15 minutes.',
    parse: attempts,
    default: '100',
  },
  HUFU_THROTTLE_USER: {
    about: 'Failed passwords for one user, in an hour. Addresses where the user has a live session are spared.',
    parse: attempts,
    default: '100',
  },
  HUFU_THROTTLE_REGISTRATION: { about: 'Registrations from one address, in an hour.', parse: attempts, default: '50' },
} satisfies Table;
