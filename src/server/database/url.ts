import * as is from '../../runtime/settings/parsers.js';

/** Refuses a URL that the driver would read as naming another host than its writer meant. */
export const postgresUrl: is.Parser<string> = (value) => {
  const [, authority, rest = ''] = /^postgres(?:ql)?:\/\/([^/?#]*)(.*)$/s.exec(value) ?? [];
  // One of / ? # in a password ends the authority early, and leaves the real host behind an @ in what follows.
  if (/#.*@|^[^?]*@.*[/:]|[?&][^=]*@/.test(rest)) {
    is.refuse('has a password that must be percent-encoded: write # as %23, / as %2F, ? as %3F, @ as %40 and % as %25');
  }
  if (authority && /,[^@]*$/.test(authority) && !rest.includes('@')) {
    is.refuse('must name one host; use a DNS name or a proxy that follows the primary');
  }
  return is.url('postgres', 'postgresql')(value);
};

/** The URL with the TLS parameters of libpq put in terms that the driver knows. It never checks less than libpq. */
export function forDriver(url: string): string {
  // The driver would look for a file named `system`. Of two values for one parameter, it takes the last.
  const system = /(?<=[?&])sslrootcert=system(?=&|$)/;
  if (system.test(url)) return `${url.replace(system, '')}&sslmode=verify-full`;
  if (/[?&]uselibpqcompat=true(&|$)/.test(url)) return url;
  // The driver does the same, but with nine lines of warning, and its next major version will check less.
  return url.replace(/(?<=[?&]sslmode=)(prefer|require|verify-ca)(?=&|$)/, 'verify-full');
}
