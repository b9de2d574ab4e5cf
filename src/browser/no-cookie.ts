import type { Config } from './options.js';
import type { HeldSession } from './session.js';
import type { Cause } from './store.js';

const LOOPBACK = /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/;

/** A browser drops an expired cookie, so only the time can tell an expired cookie from one that was not sent. */
export function whyNoCookie({ baseUrl, clock }: Config, session: HeldSession): Cause {
  // Where the cookie's lifetime is unknown, it is at least the access token's.
  if (clock.now() >= (session.cookieExpiresAt ?? session.expiresAt)) return { reason: 'TOKEN_EXPIRED' };
  const hints = [...setUpHints(new URL(baseUrl)), 'The user may have deleted or blocked it, or signed out elsewhere.'];
  return { reason: 'COOKIE_MISSING', message: `The browser sent no refresh cookie to ${baseUrl}. ${hints.join(' ')}` };
}

function* setUpHints({ protocol, hostname, pathname }: URL): Generator<string> {
  if (protocol === 'http:' && !LOOPBACK.test(hostname)) yield 'The cookie needs HTTPS.';
  if (pathname !== '/') yield `Check that the gateway has HUFU_COOKIE_PATH=${pathname}.`;
  const page = globalThis.location;
  if (page && (page.hostname !== hostname || page.protocol !== protocol)) {
    yield `Check that the gateway is on the same site as ${page.origin}.`;
  }
}
