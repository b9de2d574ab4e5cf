import * as is from '../../runtime/settings/parsers.js';
import type { Table, Values } from '../../runtime/settings/read.js';
import { parseRedisUrl } from './url.js';

const redisUrl: is.Parser<string> = (value) => {
  const url = is.url('redis', 'rediss')(value);
  try {
    parseRedisUrl(url);
    return url;
  } catch {
    return is.refuse('has a stray % in its user or password; write it as %25');
  }
};

export const REDIS_SETTINGS = {
  REDIS_URL: {
    about: 'Keeps sessions in Redis; `rediss://` for TLS. With Sentinel or Cluster its host and port are ignored.',
    parse: redisUrl,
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
} satisfies Table;

export type RedisSettings = Values<typeof REDIS_SETTINGS>;

export function usesRedis(settings: RedisSettings): boolean {
  return Boolean(settings.REDIS_URL || settings.REDIS_SENTINELS || settings.REDIS_CLUSTER_NODES);
}
