import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

export const SESSION_SETTINGS = {
  JWT_ACCESS_EXPIRES_IN: {
    about:
      'How long an access token lasts under the policies `DEVICE`, `PAIR` and `STRICT_PAIR`. ' +
      'The default is `15m` for `DEVICE` and `PAIR`, and `2h` for `STRICT_PAIR`.',
    parse: is.lifetime,
  },
  HUFU_STRICT_ACCESS_EXPIRES_IN: {
    about:
      'How long an access token lasts under the policy `STRICT_PAIR`. ' +
      'It overrides `JWT_ACCESS_EXPIRES_IN` for that policy.',
    parse: is.lifetime,
  },
  JWT_REFRESH_EXPIRES_IN: {
    about: 'How long a refresh token lasts under the policies `DEVICE`, `PAIR` and `STRICT_PAIR`.',
    parse: is.lifetime,
    default: '7d',
  },
  HUFU_REMEMBER_ME_EXPIRES_IN: {
    about:
      'How long a refresh token lasts under the policies `PAIR` and `STRICT_PAIR` if the user chose "remember me". ' +
      'If `JWT_REFRESH_EXPIRES_IN` is longer, that lifetime applies.',
    parse: is.lifetime,
    default: '30d',
  },
  HUFU_SLIDING_EXPIRES_IN: {
    about: 'How long a token lasts under the policy `SLIDING`.',
    parse: is.lifetime,
    default: '2h',
  },
  HUFU_SLIDING_RENEW_WINDOW: {
    about: 'How long a `SLIDING` token can still be refreshed after it has expired.',
    parse: is.duration,
    default: '1h',
  },
  HUFU_REFRESH_GRACE: {
    about:
      'The grace period, which is how long the old tokens are still accepted after a refresh. ' +
      '`STRICT_PAIR` never accepts them. With 0, a client also cannot retry a refresh whose response was lost.',
    parse: is.duration,
    default: '30s',
  },
  HUFU_EXCLUSIVE_LOGIN: {
    about:
      "Which of the user's other sessions a login revokes. " +
      '`user` revokes all of them, `platform` revokes those on the same platform, and `none` revokes none. ' +
      'If it is unset, the policy of the login decides.',
    parse: is.oneOf('user', 'platform', 'none'),
  },
  HUFU_MAX_SESSIONS: {
    about:
      'The most live sessions that one user may have. ' +
      'One more login revokes the session that was refreshed least recently.',
    parse: is.integer(1, 1000),
    default: '20',
  },
  HUFU_SESSION_MAX_AGE: {
    about:
      'The longest that a session can last, counted from its login. ' +
      'Refreshing does not extend a session past this age.',
    parse: is.lifetime,
    default: '90d',
  },
  HUFU_DURABLE_SESSIONS: {
    about:
      'If `true`, Hufu restores from Postgres the sessions that Redis has lost, so emptying Redis signs nobody out. ' +
      'It excludes `HUFU_REDIS_LEGACY_KEYS`. Without Redis, sessions are always in Postgres.',
    parse: is.flag,
    default: 'false',
  },
  HUFU_BIND_IP: {
    about:
      'If `true`, a session works only from the IP address of its login. ' +
      "Callers of Verify must then send the end user's address in `device.ip`.",
    parse: is.flag,
    default: 'false',
  },
} satisfies Table;
