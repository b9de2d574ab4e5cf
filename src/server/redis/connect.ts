import { connectCluster } from './cluster.js';
import { type ClientOptions, COMMAND_TIMEOUT, type Topology } from './primary.js';
import type { RedisSettings } from './settings.js';
import { connectSingle } from './single.js';

/** No request waits for a connection that is being made, so this may be longer than a command gets. */
const CONNECT_TIMEOUT = 2000;

/** Connects in the background, and calls `onChange` whenever a primary appears. */
export function connectRedis(settings: RedisSettings, onChange: () => void): Topology {
  const url = new URL(settings.REDIS_URL ?? 'redis://localhost');
  const certificates = { ca: settings.REDIS_TLS_CA, cert: settings.REDIS_TLS_CERT, key: settings.REDIS_TLS_KEY };
  const tls = url.protocol === 'rediss:' || certificates.ca || certificates.cert ? certificates : undefined;
  const options: ClientOptions = {
    username: decodeURIComponent(url.username) || undefined,
    password: decodeURIComponent(url.password) || undefined,
    tls,
    protocol: 2,
    connectionName: 'hufu',
    connectTimeout: CONNECT_TIMEOUT,
    // The kernel accepts connections for a frozen Redis, so the handshake needs a limit too.
    socketTimeout: CONNECT_TIMEOUT,
    maxLoadingRetryTime: 250,
    disconnectTimeout: 100,
    // A command must not run after its caller has been told that it failed.
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
  };
  if (settings.REDIS_CLUSTER_NODES) return connectCluster(settings.REDIS_CLUSTER_NODES, options, onChange);

  const place: ClientOptions = settings.REDIS_SENTINELS
    ? {
        sentinels: settings.REDIS_SENTINELS,
        name: settings.REDIS_SENTINEL_NAME,
        sentinelPassword: settings.REDIS_SENTINEL_PASSWORD,
        sentinelTLS: tls,
        enableTLSForSentinelMode: tls !== undefined,
        sentinelCommandTimeout: COMMAND_TIMEOUT,
        sentinelRetryStrategy: () => 100,
        sentinelReconnectStrategy: () => 1000,
        // Without it, a primary that is frozen or cut off hides the failover.
        failoverDetector: true,
      }
    : { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 6379) };
  return connectSingle({ ...options, ...place, db: Number(url.pathname.slice(1)) || 0 }, onChange);
}
