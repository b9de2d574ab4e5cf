import { connectCluster } from './cluster.js';
import { type ClientOptions, COMMAND_TIMEOUT, type Topology } from './primary.js';
import { NamingSentinelConnector, serverName, splitAddress, withServerName } from './server-name.js';
import type { RedisSettings } from './settings.js';
import { connectSingle } from './single.js';
import { parseRedisUrl } from './url.js';

/** No request waits for a connection that is being made, so this may be longer than a command gets. */
const CONNECT_TIMEOUT = 2000;

/** Connects in the background, and calls `onChange` whenever a primary appears. */
export function connectRedis(settings: RedisSettings, onChange: () => void): Topology {
  const { secure, username, password, host, port, db } = parseRedisUrl(settings.REDIS_URL);
  const certificates = { ca: settings.REDIS_TLS_CA, cert: settings.REDIS_TLS_CERT, key: settings.REDIS_TLS_KEY };
  const tls = secure || certificates.ca || certificates.cert ? certificates : undefined;
  const options: ClientOptions = {
    username,
    password,
    tls,
    protocol: 2,
    connectionName: 'hufu',
    connectTimeout: CONNECT_TIMEOUT,
    // The kernel accepts connections for a frozen Redis, so the handshake needs a limit too.
    socketTimeout: CONNECT_TIMEOUT,
    // CLIENT SETINFO needs Redis 7.2.
    disableClientInfo: true,
    // The follower sees a Redis that is loading, and the check prints advice of its own when INFO is denied.
    enableReadyCheck: false,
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
        Connector: NamingSentinelConnector,
        sentinelTLS: tls,
        // ioredis opens the socket to the primary with whatever this returns.
        natMap(address: string) {
          const primary = splitAddress(address);
          return { ...primary, servername: serverName(primary.host) };
        },
        enableTLSForSentinelMode: tls !== undefined,
        sentinelCommandTimeout: COMMAND_TIMEOUT,
        sentinelRetryStrategy: () => 100,
        sentinelReconnectStrategy: () => 1000,
        // Without it, a primary that is frozen or cut off hides the failover.
        failoverDetector: true,
      }
    : { host, port, tls: withServerName(tls, host) };
  return connectSingle({ ...options, ...place, db }, onChange);
}
