import { createSecureContext } from 'node:tls';
import { UsageError } from '../../protocol/errors.js';
import { rootMessage } from '../../runtime/logger.js';
import { type Environment, readSettings } from '../../runtime/settings/read.js';
import { STORED_KEY } from '../../server/access/key-check.js';
import { usesRedis } from '../../server/redis/settings.js';
import { ignoredUrlParts } from '../../server/redis/url-warnings.js';
import { readServerSettings } from '../../server/settings.js';
import { readEnvironment } from '../environment.js';
import { ADMIN_SETTINGS } from '../settings.js';
import type { Outcome } from './findings.js';

/** It names the folder, because running in the wrong one makes every setting seem to be missing. */
export function checkEnvironment(): Outcome & { environment: Environment } {
  const { environment, hasFile, warnings } = readEnvironment();
  const saw = `${hasFile ? 'read the' : 'variables only; there is no'} .env file in ${process.cwd()}`;
  return { saw, warnings, environment };
}

export function checkServerSettings(
  environment: Environment,
): Outcome & { defaultRoles: string[]; breachFile?: string; durable: boolean } {
  const settings = readServerSettings(environment);
  const { HUFU_API_KEYS: keys } = settings;
  if (settings.GRPC_TLS_CERT) requireKeyPair(settings.GRPC_TLS_CERT, settings.GRPC_TLS_KEY);
  const { HUFU_API_KEY: key } = readSettings(ADMIN_SETTINGS, environment);
  const isUnknown = key && !keys.includes(key) && !STORED_KEY.test(key);
  return {
    defaultRoles: settings.HUFU_DEFAULT_ROLES,
    breachFile: settings.HUFU_BREACHED_PASSWORDS_FILE,
    durable: settings.HUFU_DURABLE_SESSIONS,
    saw: `valid; sessions are stored in ${usesRedis(settings) ? 'Redis' : 'Postgres'}`,
    warnings: [
      keys.length === 0 && 'HUFU_API_KEYS is empty, so no admin command can work; run `hufu keys generate` for a key',
      isUnknown && 'HUFU_API_KEY is not one of HUFU_API_KEYS, so admin commands will be refused',
      ...(usesRedis(settings) ? ignoredUrlParts(settings) : []),
    ],
  };
}

/** A server finds this out only when it opens its port. */
function requireKeyPair(cert: string, key: string | undefined): void {
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new UsageError(`GRPC_TLS_KEY must be the private key of GRPC_TLS_CERT (${rootMessage(error)})`);
  }
}
