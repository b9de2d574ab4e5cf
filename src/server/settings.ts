import * as is from '../runtime/settings/parsers.js';
import { PROCESS_SETTINGS } from '../runtime/settings/process.js';
import { type Environment, readSettings, type Table, type Values } from '../runtime/settings/read.js';
import { ACCOUNT_SETTINGS } from './accounts/settings.js';
import { AUDIT_SETTINGS } from './audit/settings.js';
import { PASSKEY_SETTINGS } from './credentials/passkeys/settings.js';
import { CREDENTIAL_SETTINGS } from './credentials/settings.js';
import { DATABASE_SETTINGS } from './database/settings.js';
import { EVENT_SETTINGS } from './events/settings.js';
import { GRPC_SETTINGS } from './grpc/settings.js';
import { PASSWORD_SETTINGS } from './passwords/settings.js';
import { REDIS_SETTINGS, usesRedis } from './redis/settings.js';
import { SESSION_SETTINGS } from './sessions/settings.js';
import { TOKEN_SETTINGS } from './tokens/settings.js';
import { WEBHOOK_SETTINGS } from './webhook/settings.js';

const START_SETTINGS = {
  HUFU_STARTUP_TIMEOUT: {
    about:
      'How long a starting server waits for Postgres, Redis and the migrated schema before it exits with an error. ' +
      'While it waits, it reports that it is not ready. If it is set, `hufu migrate` also waits this long for Postgres.',
    parse: is.duration,
    default: '3s',
  },
} satisfies Table;

/** Under the headings of the manual. */
export const SERVER_SECTIONS = {
  stores: { ...DATABASE_SETTINGS, ...REDIS_SETTINGS, ...START_SETTINGS },
  'keys and claims': TOKEN_SETTINGS,
  sessions: SESSION_SETTINGS,
  accounts: {
    ...ACCOUNT_SETTINGS,
    ...PASSWORD_SETTINGS,
    ...CREDENTIAL_SETTINGS,
    ...PASSKEY_SETTINGS,
    ...AUDIT_SETTINGS,
    ...EVENT_SETTINGS,
    ...WEBHOOK_SETTINGS,
  },
  gRPC: GRPC_SETTINGS,
};

export const SERVER_SETTINGS = {
  ...PROCESS_SETTINGS,
  ...SERVER_SECTIONS.stores,
  ...SERVER_SECTIONS['keys and claims'],
  ...SERVER_SECTIONS.sessions,
  ...SERVER_SECTIONS.accounts,
  ...SERVER_SECTIONS.gRPC,
};

export type ServerSettings = Values<typeof SERVER_SETTINGS> & { JWT_SECRET: string };

/** Only `hufu dev` is `embedded`, and so runs without DATABASE_URL. */
export function readServerSettings(environment: Environment, { embedded = false } = {}): ServerSettings {
  return readSettings(SERVER_SETTINGS, environment, (set) => [
    !embedded && !set.DATABASE_URL && 'DATABASE_URL is required',
    !set.JWT_SECRET && 'JWT_SECRET is required; run `hufu keys generate`',
    embedded && usesRedis(set) && 'Redis needs DATABASE_URL as well',
    set.REDIS_SENTINELS && set.REDIS_CLUSTER_NODES && 'REDIS_SENTINELS and REDIS_CLUSTER_NODES cannot both be set',
    set.HUFU_ENCRYPTION_KEY_PREVIOUS &&
      !set.HUFU_ENCRYPTION_KEY &&
      'HUFU_ENCRYPTION_KEY_PREVIOUS needs HUFU_ENCRYPTION_KEY',
    set.HUFU_PASSKEY_ORIGINS && !set.HUFU_PASSKEY_RP_ID && 'HUFU_PASSKEY_ORIGINS needs HUFU_PASSKEY_RP_ID',
    !set.REDIS_TLS_CERT !== !set.REDIS_TLS_KEY && 'REDIS_TLS_CERT and REDIS_TLS_KEY must be set together',
    !set.GRPC_TLS_CERT !== !set.GRPC_TLS_KEY && 'GRPC_TLS_CERT and GRPC_TLS_KEY must be set together',
    set.GRPC_TLS_CLIENT_CA && !set.GRPC_TLS_CERT && 'GRPC_TLS_CLIENT_CA needs GRPC_TLS_CERT',
    !set.HUFU_WEBHOOK_URL !== !set.HUFU_WEBHOOK_SECRET &&
      'HUFU_WEBHOOK_URL and HUFU_WEBHOOK_SECRET must be set together',
    ...(set.HUFU_REDIS_LEGACY_KEYS
      ? [
          !usesRedis(set) && 'HUFU_REDIS_LEGACY_KEYS needs REDIS_URL',
          set.HUFU_DURABLE_SESSIONS &&
            'HUFU_REDIS_LEGACY_KEYS and HUFU_DURABLE_SESSIONS cannot both be true, because deleting a key must end its session',
          set.REDIS_CLUSTER_NODES && 'HUFU_REDIS_LEGACY_KEYS does not work on Redis Cluster',
          set.JWT_PRIVATE_KEY?.algorithm === 'ES256' &&
            'HUFU_REDIS_LEGACY_KEYS does not work with ES256, whose signatures vary; use EdDSA or RS256',
        ]
      : []),
  ]) as ServerSettings;
}
