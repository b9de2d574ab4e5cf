import { hasReason, UsageError } from '../../protocol/errors.js';
import { rootMessage } from '../../runtime/logger.js';

/** What to change, by the message of a failure. The first match counts. */
const ADVICE: [RegExp, string][] = [
  [
    /NOAUTH|WRONGPASS|invalid password/,
    'write redis://user:password@host in REDIS_URL, or :password@ without a user, and percent-encode both',
  ],
  [/No such master/, 'set REDIS_SENTINEL_NAME to the name that the Sentinels monitor'],
  [/cluster support disabled/, 'use REDIS_URL alone for a Redis that is not a Cluster'],
  [/DB index/, 'the path of REDIS_URL must be the number of a database that exists'],
  [/it is a replica/, 'name the primary in REDIS_URL, or let Hufu find it through REDIS_SENTINELS'],
  [/altnames/, 'connect by a host name that the certificate lists'],
  [/self.signed|unable to (verify|get)/, "set REDIS_TLS_CA to the authority that signed Redis's certificate"],
  [/certificate required|unknown ca/, 'set REDIS_TLS_CERT and REDIS_TLS_KEY to a certificate that Redis accepts'],
  [
    /ENOTFOUND|EAI_AGAIN|ECONNREFUSED|E\w+UNREACH|sentinels are unreachable/,
    'check that Redis is running at the address in REDIS_URL, REDIS_SENTINELS or REDIS_CLUSTER_NODES',
  ],
  [
    /ECONNRESET|EPIPE|ETIMEDOUT|timeout|wrong version number/i,
    'check that Redis responds and no firewall blocks it, and that REDIS_URL starts with rediss:// only if it uses TLS',
  ],
];

/** Turns a failure to reach Redis into a line that says what to change, if that is known. */
export function withAdvice(error: Error): Error {
  if (!hasReason(error, 'UNAVAILABLE')) return error;
  const cause = rootMessage(error);
  const [, advice] = ADVICE.find(([pattern]) => pattern.test(cause)) ?? [];
  return advice ? new UsageError(`${error.message}: ${cause.replace(/\.$/, '')}`, advice) : error;
}
