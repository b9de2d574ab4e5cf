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
    about:
      'The URL of the Redis that stores sessions. Use `rediss://` for TLS. ' +
      'With Sentinel or Cluster, the host and port in the URL are ignored. ' +
      'Without Redis, Hufu stores sessions in Postgres.',
    parse: redisUrl,
    file: true,
  },
  REDIS_SENTINELS: {
    about: 'The addresses of the Redis Sentinels, written as `host:port,host:port`.',
    parse: is.list(is.endpoint),
  },
  REDIS_SENTINEL_NAME: {
    about: 'The name under which the Sentinels monitor the Redis primary.',
    parse: is.text,
    default: 'mymaster',
  },
  REDIS_SENTINEL_PASSWORD: {
    about: 'The password of the Sentinels. The password of Redis itself goes in `REDIS_URL`.',
    parse: is.text,
    file: true,
  },
  REDIS_CLUSTER_NODES: {
    about:
      'The addresses of some nodes of a Redis Cluster, written as `host:port,host:port`. ' +
      'Hufu discovers the other nodes.',
    parse: is.list(is.endpoint),
  },
  REDIS_TLS_CA: {
    about: 'The CA certificate to trust for Redis instead of the default CAs, in PEM format. Setting it turns on TLS.',
    parse: is.pem,
    file: true,
  },
  REDIS_TLS_CERT: {
    about: 'The client certificate that Hufu presents to Redis, in PEM format. Setting it turns on TLS.',
    parse: is.pem,
    file: true,
  },
  REDIS_TLS_KEY: {
    about: 'The private key for `REDIS_TLS_CERT`, in PEM format.',
    parse: is.pem,
    file: true,
  },
  HUFU_REDIS_LEGACY_KEYS: {
    about:
      'If `true`, Hufu also copies tokens to the Redis keys that older services read directly, such as `lt_<user ' +
      'id>`. Anyone who can read Redis can then read those tokens. This does not work with Redis Cluster.',
    parse: is.flag,
    default: 'false',
  },
} satisfies Table;

export type RedisSettings = Values<typeof REDIS_SETTINGS>;

export function usesRedis(settings: RedisSettings): boolean {
  return Boolean(settings.REDIS_URL || settings.REDIS_SENTINELS || settings.REDIS_CLUSTER_NODES);
}
