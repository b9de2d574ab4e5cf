import { createAddressMatcher } from '../addresses.js';
import { DAY, parseDuration, SECOND } from '../clock.js';

/** Throws the rest of a sentence that starts with the setting's name. It never quotes the value, which may be secret. */
export type Parser<T> = (text: string) => T;

export function refuse(problem: string): never {
  throw new Error(problem);
}

export const text: Parser<string> = (value) => value;

export function integer(min: number, max: number): Parser<number> {
  return (value) =>
    /^\d+$/.test(value) && Number(value) >= min && Number(value) <= max
      ? Number(value)
      : refuse(`must be a whole number from ${min} to ${max}`);
}

export const port = integer(0, 65535);

export const duration: Parser<number> = (value) => {
  const milliseconds =
    parseDuration(value) ?? refuse('must be a duration such as 30s, 15m, 2h or 7d, or a number of seconds');
  return milliseconds <= 3650 * DAY ? milliseconds : refuse('must be at most 3650d');
};

export const lifetime: Parser<number> = (value) => {
  const milliseconds = duration(value);
  return milliseconds >= SECOND ? milliseconds : refuse('must be at least 1s');
};

export const secret: Parser<string> = (value) => {
  if (value.includes('change-this-in-production')) refuse('is a published sample; run `hufu keys generate`');
  if (Buffer.byteLength(value) < 32) refuse('must be 32 bytes or more; run `hufu keys generate`');
  return value;
};

export const flag: Parser<boolean> = (value) => {
  if (/^(true|on|yes|1)$/i.test(value)) return true;
  return /^(false|off|no|0)$/i.test(value) ? false : refuse('must be true or false');
};

export function oneOf<const T extends string>(...choices: T[]): Parser<T> {
  return (value) =>
    choices.find((choice) => choice === value.toLowerCase()) ?? refuse(`must be one of ${choices.join(', ')}`);
}

export function list<T>(item: Parser<T>): Parser<T[]> {
  return (value) =>
    value
      .split(/[,\n]/)
      .map((part) => part.trim())
      .filter(Boolean)
      .map(item);
}

export function url(...schemes: string[]): Parser<string> {
  // A Postgres URL may leave out the host, which the URL standard allows only without a user name.
  return (value) =>
    schemes.some((scheme) => value.startsWith(`${scheme}://`)) && URL.canParse(value.replace('@/', '@host/'))
      ? value
      : refuse(`must be a URL that starts with ${schemes.join(':// or ')}:// (percent-encode the password)`);
}

export const endpoint: Parser<{ host: string; port: number }> = (value) => {
  const [, host, digits] = /^\[?([^\s/@]+?)\]?:(\d+)$/.exec(value) ?? [];
  return host && digits ? { host, port: port(digits) } : refuse('must list host:port pairs');
};

export const addressRanges: Parser<string[]> = (value) => {
  const ranges = value.toLowerCase() === 'none' ? [] : list(text)(value);
  try {
    // The matcher would read a bare number as an address, where its writer meant a count of hops.
    if (ranges.some((range) => /^\d+$/.test(range))) throw new TypeError();
    createAddressMatcher(ranges);
    return ranges;
  } catch {
    return refuse('must be none, or a list of IP addresses, CIDR ranges, loopback, linklocal or uniquelocal');
  }
};

/** PEM text. Line breaks may be written `\n`, as they often are in an environment variable. */
export const pem: Parser<string> = (value) =>
  value.includes('-----BEGIN ')
    ? `${value.replaceAll('\\n', '\n')}\n`
    : refuse('must be PEM text; to read it from a file, add _FILE to the name of the setting');
