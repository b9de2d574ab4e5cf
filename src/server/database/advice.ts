import { rootMessage } from '../../runtime/logger.js';

export const READ_ONLY_ADVICE = 'DATABASE_URL must name the primary, with default_transaction_read_only off';
export const UTF8_ADVICE = "create Hufu's database with `encoding 'UTF8'`";

/**
 * What to change, by the code of a failure followed by its message. The first match counts. Postgres may translate its
 * messages, so its own failures are told by their SQLSTATE; PgBouncer gives 08P01 for all, and speaks only English.
 */
const ADVICE: [RegExp, string][] = [
  [/^(ENOTFOUND|EAI_AGAIN) /, 'check the host in DATABASE_URL, and percent-encode any # / ? @ in its password'],
  [
    /^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH|ETIMEDOUT) |^ENOENT connect|timeout expired/,
    'check that Postgres is running, and can be reached at the host and port in DATABASE_URL',
  ],
  [/^(ENOENT|EACCES|EISDIR) /, 'sslrootcert, sslcert and sslkey in DATABASE_URL must name files that Hufu can read'],
  [/URI malformed/, 'write % as %25 in DATABASE_URL'],
  [
    /does not support SSL/,
    'turn TLS on in Postgres, or write sslmode=disable in DATABASE_URL (Hufu never falls back to plain text)',
  ],
  [/^ERR_TLS_CERT_ALTNAME_INVALID /, 'the host in DATABASE_URL must be one that the certificate names'],
  [
    /^(\w*SELF_SIGNED\w*|UNABLE_TO_\w+) /,
    'write sslmode=verify-full&sslrootcert=<CA file> in DATABASE_URL, or sslmode=no-verify to encrypt without checking',
  ],
  [/^28000 .*pg_hba|^08P01 SSL required/, 'add sslmode=verify-full to DATABASE_URL, or allow Hufu in pg_hba.conf'],
  [
    /^28P01 |^08P01 .*authentication failed|password must be a/,
    'check the user and the password in DATABASE_URL, and percent-encode any # / ? @ % in them',
  ],
  [/^28000 /, 'DATABASE_URL must name a role that exists, may log in and is admitted by pg_hba.conf'],
  [/^3D000 |^08P01 no such database/, 'create the database, or correct its name in DATABASE_URL'],
  [/^53300 /, 'raise the connection limit in Postgres, or lower DATABASE_POOL_SIZE'],
  [
    /^08P01 unsupported startup parameter/,
    'PgBouncer refuses it, so remove it from DATABASE_URL and use `alter role <role> set <name> = <value>`',
  ],
  [/^25006 /, READ_ONLY_ADVICE],
  [/^22P05 .*UTF8/, UTF8_ADVICE],
  [
    /^42501 /,
    "the role in DATABASE_URL must own Hufu's database and tables, or have the grants listed in docs/stores.md",
  ],
];

/** Adds what to change to the message of a failure, if that is known. */
export function withAdvice(error: unknown): unknown {
  // A host with several addresses fails with one error for each.
  const first: unknown = error instanceof AggregateError ? error.errors[0] : error;
  if (!(first instanceof Error)) return error;
  const failure = `${'code' in first ? first.code : ''} ${rootMessage(first)}`;
  const [, advice] = ADVICE.find(([pattern]) => pattern.test(failure)) ?? [];
  if (advice) first.message += `; ${advice}`;
  return error;
}
