import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

export const SESSION_SETTINGS = {
  JWT_ACCESS_EXPIRES_IN: {
    about: 'The access token of `DEVICE`, `PAIR` and `STRICT_PAIR`. Unset, they get 15m, 15m and 2h.',
    parse: is.lifetime,
  },
  HUFU_STRICT_ACCESS_EXPIRES_IN: { about: 'Overrides that for `STRICT_PAIR`.', parse: is.lifetime },
  JWT_REFRESH_EXPIRES_IN: { about: 'The refresh token.', parse: is.lifetime, default: '7d' },
  HUFU_REMEMBER_ME_EXPIRES_IN: {
    about: "A pair's refresh token with remember-me.",
    parse: is.lifetime,
    default: '30d',
  },
  HUFU_SLIDING_EXPIRES_IN: { about: 'The `SLIDING` token.', parse: is.lifetime, default: '2h' },
  HUFU_SLIDING_RENEW_WINDOW: { about: 'How long after expiry it still renews.', parse: is.duration, default: '1h' },
  HUFU_REFRESH_GRACE: {
    about: 'How long a retired token is honoured. 0 also turns off the retry of a lost answer.',
    parse: is.duration,
    default: '30s',
  },
  HUFU_EXCLUSIVE_LOGIN: {
    about: 'What a login replaces, whatever the policies: every session (`user`), those on its `platform`, or `none`.',
    parse: is.oneOf('user', 'platform', 'none'),
  },
  HUFU_MAX_SESSIONS: {
    about: 'Live sessions a user. One more replaces the least recently refreshed.',
    parse: is.integer(1, 1000),
    default: '20',
  },
  HUFU_SESSION_MAX_AGE: { about: 'No refresh extends a session past this age.', parse: is.lifetime, default: '90d' },
  HUFU_BIND_IP: {
    about: 'Bind every session to the address of its login. Callers of Verify must then send `device.ip`.',
    parse: is.flag,
    default: 'false',
  },
} satisfies Table;
