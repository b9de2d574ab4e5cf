import { type Clock, systemClock } from './clock.js';
import { DIALECTS, type Dialect, type DialectName } from './dialects.js';
import { checkFields } from './known-fields.js';
import { type KeyValueStorage, tolerantStorage } from './storage.js';

export interface TokenManagerOptions {
  /** The URL of the gateway. The default is the page's origin. */
  baseUrl?: string;
  /** Which of the gateway's REST dialects (sets of routes) to use. The default is `pair`. */
  dialect?: DialectName;
  /** Stores the refresh token in an HttpOnly cookie and the access token in memory. Only for the `pair` dialect. */
  cookie?: boolean;
  /** Other origins to send the token to. The gateway's origin and the page's origin always get it. */
  origins?: string[];
  /** The value of the `X-Platform` header. The default is `Web`. */
  platform?: string;
  /** The value of the `X-Fingerprint` header. By default each login generates a random value. */
  fingerprint?: string;
  /** Where to store the session. The default is `localStorage`, or memory if that is not available. */
  storage?: KeyValueStorage;
  /** Managers with the same key share a session. The default key depends on `baseUrl`, `dialect` and `cookie`. */
  storageKey?: string;
  /** Sends each request, except those that axios sends. The default is the global `fetch`. */
  fetch?: (request: Request) => Promise<Response>;
  /** Replaces the system clock, for tests. */
  clock?: Clock;
}

export interface Config extends Required<Omit<TokenManagerOptions, 'dialect' | 'fingerprint'>> {
  dialect: Dialect;
  fingerprint: string | undefined;
  /** Whether every request must name the device. */
  bound: boolean;
  needsRefreshToken: boolean;
}

const OPTIONS = [
  'baseUrl',
  'dialect',
  'cookie',
  'origins',
  'platform',
  'fingerprint',
  'storage',
  'storageKey',
  'fetch',
  'clock',
] satisfies (keyof TokenManagerOptions)[];

export function configure(options: TokenManagerOptions): Config {
  checkFields('createTokenManager', options, OPTIONS);
  const { dialect = 'pair', cookie = false, platform = 'Web', fingerprint, clock = systemClock } = options;
  if (!Object.hasOwn(DIALECTS, dialect)) {
    throw new TypeError(`dialect must be one of ${Object.keys(DIALECTS).join(', ')}`);
  }
  if (cookie && dialect !== 'pair') throw new TypeError('cookie needs the pair dialect');

  const page = globalThis.location?.href;
  const gateway = httpUrl('baseUrl', options.baseUrl || '/', page);
  const baseUrl = gateway.origin + gateway.pathname.replace(/\/+$/, '');
  const listed = (options.origins ?? []).map((origin) => httpUrl('each of origins', origin).origin);
  return {
    baseUrl,
    dialect: DIALECTS[dialect],
    bound: dialect === 'v2',
    needsRefreshToken: dialect !== 'v1' && !cookie,
    cookie,
    // Every data: and file: URL has the origin "null", so that one is nobody's own.
    origins: [gateway.origin, ...listed, ...(page ? [new URL(page).origin] : [])].filter((each) => each !== 'null'),
    platform,
    fingerprint,
    storage: tolerantStorage(options.storage),
    storageKey: options.storageKey ?? `hufu:${cookie ? 'cookie' : dialect}:${baseUrl}`,
    // Called bare, since a browser's fetch refuses any other `this`.
    fetch: (request) => (options.fetch ?? fetch)(request),
    clock,
  };
}

function httpUrl(name: string, text: string, base?: string): URL {
  try {
    const url = new URL(text.trim(), base);
    if (/^https?:$/.test(url.protocol)) return url;
  } catch {}
  throw new TypeError(`${name} must be a URL such as https://auth.example.com`);
}
