import type { RedisSettings } from './settings.js';
import { parseRedisUrl, toUrl } from './url.js';

const PERCENT_ENCODE = 'if it belongs to the password, percent-encode the password';
const CREDENTIALS = 'write redis://user:password@host';
const TLS = 'for TLS, write rediss:// and see the REDIS_TLS_ settings';
const DATABASE = 'to change the database, which signs everyone out, write its number as the path: redis://host:6379/2';

/** What other clients read from the query, and how to say it to Hufu. */
const ALTERNATIVES: [parameter: RegExp, advice: string][] = [
  [/^(db|database)$/i, DATABASE],
  [
    /^(key_?)?prefix$/i,
    'Hufu does not support a key prefix, so give each installation a database or a Redis of its own',
  ],
  [/^(user|username|password|auth)$/i, CREDENTIALS],
  [/^(tls|ssl)[a-z_.]{0,30}$/i, TLS],
  [/^(host|port)$/i, 'write redis://host:port'],
  [/^(sentinels|master_?name|sentinelMasterId)$/i, 'for Sentinel, set REDIS_SENTINELS and REDIS_SENTINEL_NAME'],
];

/**
 * A warning for each part of REDIS_URL that has no effect. Using or rejecting such a part would cut an installation off
 * from its existing sessions. No value is quoted, since any may be a password.
 */
export function ignoredUrlParts(settings: RedisSettings): string[] {
  const url = toUrl(settings.REDIS_URL);
  const { host, port, db } = parseRedisUrl(settings.REDIS_URL);
  const inUse = `Hufu uses database ${settings.REDIS_CLUSTER_NODES ? 0 : db}`;
  const warnings = new Set<string>();
  const ignore = (part: string, advice: string) => warnings.add(`${part} in REDIS_URL is ignored. ${advice}`);

  const list = settings.REDIS_CLUSTER_NODES ? 'REDIS_CLUSTER_NODES' : 'REDIS_SENTINELS';
  if (url.host && settings[list]?.every((node) => node.host !== host || node.port !== port)) {
    ignore('the address', `Hufu connects to ${list}, so write one of those addresses in the URL`);
  }
  if (Number.isNaN(Number(url.pathname.slice(1)))) ignore('the path', `${inUse}. Remove it; ${DATABASE}`);
  else if (db !== 0 && settings.REDIS_CLUSTER_NODES) ignore('the path', 'A Cluster has only database 0. Remove it');

  const mayBePassword = `${url.search}${url.hash}`.includes('@');
  for (const [name, value] of url.searchParams) {
    const advice = ALTERNATIVES.find(([parameter]) => parameter.test(name))?.[1];
    if (advice) ignore(`?${name}=`, `${advice === DATABASE ? `${inUse}. ` : ''}Remove it; ${advice}`);
    else if (mayBePassword || !value) ignore('the query', `Remove it; ${PERCENT_ENCODE}`);
    else ignore(`?${name}=`, 'Remove it; Hufu sets the options of its Redis client itself');
  }
  if (url.hash) ignore('the part after #', `Remove it; ${PERCENT_ENCODE}`);
  return [...warnings];
}
