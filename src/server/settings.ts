import * as is from '../runtime/settings/parsers.js';
import { PROCESS_SETTINGS } from '../runtime/settings/process.js';
import { type Environment, readSettings, type Table, type Values } from '../runtime/settings/read.js';
import { parsePrivateKey, parsePublicKeys } from './tokens/key-pairs.js';

const secret: is.Parser<string> = (value) => {
  if (value.includes('change-this-in-production')) is.refuse('is a published sample; run `hufu keys generate`');
  if (Buffer.byteLength(value) < 32) is.refuse('must be 32 bytes or more; run `hufu keys generate`');
  return value;
};

const apiKey: is.Parser<string> = (value) =>
  /^[!-~]{32,}$/.test(value) ? value : is.refuse('must list keys of 32 ASCII characters or more, without spaces');

export const STORE_SETTINGS = {
  DATABASE_URL: {
    about: 'Postgres, in a database of its own. For TLS add `?sslmode=verify-full&sslrootcert=<file>`.',
    parse: is.url('postgres', 'postgresql'),
    file: true,
  },
  DATABASE_POOL_SIZE: {
    about: 'Connections to Postgres for requests. Background work takes up to 2 more.',
    parse: is.integer(1, 500),
    default: '10',
  },
  REDIS_URL: {
    about: 'Keeps sessions in Redis; `rediss://` for TLS. With Sentinel or Cluster its host and port are ignored.',
    parse: is.url('redis', 'rediss'),
    file: true,
  },
  REDIS_SENTINELS: { about: 'Sentinels, as `host:port,host:port`.', parse: is.list(is.endpoint) },
  REDIS_SENTINEL_NAME: { about: 'The name that they monitor.', parse: is.text, default: 'mymaster' },
  REDIS_SENTINEL_PASSWORD: { about: 'Their password.', parse: is.text, file: true },
  REDIS_CLUSTER_NODES: { about: 'Some nodes of a Cluster, as `host:port,host:port`.', parse: is.list(is.endpoint) },
  REDIS_TLS_CA: { about: "The authority to trust instead of the system's. Implies TLS.", parse: is.pem, file: true },
  REDIS_TLS_CERT: { about: 'The client certificate for Redis.', parse: is.pem, file: true },
  REDIS_TLS_KEY: { about: 'Its private key.', parse: is.pem, file: true },
  HUFU_REDIS_LEGACY_KEYS: {
    about: 'Also keep the keys that older services read. It puts tokens in Redis, and is refused on Cluster.',
    parse: is.flag,
    default: 'false',
  },
  HUFU_STARTUP_TIMEOUT: {
    about: 'How long a new server stays unready, waiting for its stores and schema, before it exits.',
    parse: is.duration,
    default: '3s',
  },
} satisfies Table;

export const TOKEN_SETTINGS = {
  JWT_SECRET: {
    about: 'Signs refresh tokens and HS256 access tokens. 32 bytes or more.',
    parse: secret,
    file: true,
  },
  JWT_SECRET_PREVIOUS: { about: 'A second secret, which is accepted but signs nothing.', parse: secret, file: true },
  JWT_PRIVATE_KEY: {
    about: 'Signs access tokens in place of the secret. Its type selects ES256, EdDSA or RS256.',
    parse: (value) => parsePrivateKey(is.pem(value)),
    file: true,
  },
  JWT_PUBLIC_KEYS: {
    about: 'More public keys to accept and publish, as PEM blocks in a row.',
    parse: (value) => parsePublicKeys(is.pem(value)),
    file: true,
  },
  JWT_ISSUER: { about: 'The `iss` claim. Changing it invalidates every JWT.', parse: is.text, default: '' },
  JWT_AUDIENCE: { about: 'The `aud` claim. Changing it invalidates every JWT.', parse: is.text, default: '' },
} satisfies Table;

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

const attempts = is.integer(1, 1_000_000_000);

export const ACCOUNT_SETTINGS = {
  HUFU_REGISTRATION: {
    about: 'Whether anyone may register: `open` or `closed`. `hufu dev` uses `open`.',
    parse: is.oneOf('open', 'closed'),
    default: 'closed',
  },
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
  HUFU_AUDIT_RETENTION: { about: 'How long audit entries are kept.', parse: is.lifetime, default: '90d' },
} satisfies Table;

export const GRPC_SETTINGS = {
  GRPC_PORT: { about: 'The gRPC port.', parse: is.port, default: '50051' },
  HUFU_API_KEYS: {
    about: 'Keys that may do everything, separated by commas. 32 characters or more each.',
    parse: is.list(apiKey),
    default: '',
    file: true,
  },
  HUFU_TRUSTED_PEERS: {
    about: "Callers that may report a client's address: addresses, CIDR ranges, these names, or `none`.",
    parse: is.addressRanges,
    default: 'loopback,uniquelocal',
  },
  GRPC_TLS_CERT: { about: "The server's certificate chain. Turns TLS on.", parse: is.pem, file: true },
  GRPC_TLS_KEY: { about: 'Its private key.', parse: is.pem, file: true },
  GRPC_TLS_CLIENT_CA: { about: 'Require client certificates from this authority.', parse: is.pem, file: true },
  GRPC_MAX_CONNECTION_AGE: {
    about: 'When a caller is asked to reconnect, and so to find new replicas.',
    parse: is.lifetime,
    default: '5m',
  },
} satisfies Table;

const SERVER_SETTINGS = {
  ...PROCESS_SETTINGS,
  ...STORE_SETTINGS,
  ...TOKEN_SETTINGS,
  ...SESSION_SETTINGS,
  ...ACCOUNT_SETTINGS,
  ...GRPC_SETTINGS,
};

export type ServerSettings = Values<typeof SERVER_SETTINGS> & { JWT_SECRET: string };

export function usesRedis(settings: Values<typeof STORE_SETTINGS>): boolean {
  return Boolean(settings.REDIS_URL || settings.REDIS_SENTINELS || settings.REDIS_CLUSTER_NODES);
}

/** Only `hufu dev` is `embedded`, and so runs without DATABASE_URL. */
export function readServerSettings(environment: Environment, { embedded = false } = {}): ServerSettings {
  return readSettings(SERVER_SETTINGS, environment, (set) => [
    !embedded && !set.DATABASE_URL && 'DATABASE_URL is required',
    !set.JWT_SECRET && 'JWT_SECRET is required; run `hufu keys generate`',
    embedded && usesRedis(set) && 'Redis needs DATABASE_URL as well',
    set.REDIS_SENTINELS && set.REDIS_CLUSTER_NODES && 'REDIS_SENTINELS and REDIS_CLUSTER_NODES exclude each other',
    !set.REDIS_TLS_CERT !== !set.REDIS_TLS_KEY && 'REDIS_TLS_CERT and REDIS_TLS_KEY must be set together',
    !set.GRPC_TLS_CERT !== !set.GRPC_TLS_KEY && 'GRPC_TLS_CERT and GRPC_TLS_KEY must be set together',
    set.GRPC_TLS_CLIENT_CA && !set.GRPC_TLS_CERT && 'GRPC_TLS_CLIENT_CA needs GRPC_TLS_CERT',
    ...(set.HUFU_REDIS_LEGACY_KEYS
      ? [
          !usesRedis(set) && 'HUFU_REDIS_LEGACY_KEYS needs REDIS_URL',
          set.REDIS_CLUSTER_NODES && 'HUFU_REDIS_LEGACY_KEYS does not work on Redis Cluster',
          set.JWT_PRIVATE_KEY?.algorithm === 'ES256' &&
            'HUFU_REDIS_LEGACY_KEYS needs a token to be the same string each time it is signed, which ES256 is not',
        ]
      : []),
  ]) as ServerSettings;
}
