import { parse, serialize } from 'cookie';
import type { Exchange } from './exchange.js';
import { Refusal } from './failure.js';
import { text } from './messages.js';
import { isListedOrigin, isLoopbackHost } from './origins.js';

export const REFRESH_COOKIE = 'hufu_refresh';

/** The cookie's token, or ''. SameSite stops other sites from sending it; the Origin check stops sibling domains. */
export function readRefreshCookie(exchange: Exchange): string {
  const token = parse(exchange.request.headers.cookie ?? '')[REFRESH_COOKIE] ?? '';
  if (token) requireCookieOrigin(exchange);
  return token;
}

/** SameSite does not stop another site's form from getting a cookie set, and so a visitor signed in as someone else. */
export function writeRefreshCookie(exchange: Exchange, token: string, maxAge: number): void {
  requireCookieOrigin(exchange);
  const { request, response, gateway } = exchange;
  const path = gateway.settings.HUFU_COOKIE_PATH;
  const secure = request.secure || !isLoopbackHost(request.hostname ?? '');
  const attributes = { httpOnly: true, sameSite: 'strict', secure, path, maxAge } as const;
  response.setHeader('Set-Cookie', serialize(REFRESH_COOKIE, token, attributes));
}

/** Not for a foreign origin, whose form could otherwise sign any visitor out. */
export function clearRefreshCookie(exchange: Exchange): void {
  if (mayUseCookie(exchange)) writeRefreshCookie(exchange, '', 0);
}

export function requireCookieOrigin(exchange: Exchange): void {
  if (mayUseCookie(exchange)) return;
  throw new Refusal('PERMISSION_DENIED', { text: text('请求来源不被允许', 'This origin may not use the cookie') });
}

function mayUseCookie({ request, gateway }: Exchange): boolean {
  const { origin } = request.headers;
  return (
    origin === undefined ||
    // A proxy may rewrite Host, but no page can forge Sec-Fetch-Site.
    request.headers['sec-fetch-site'] === 'same-origin' ||
    (URL.canParse(origin) && new URL(origin).host === request.host) ||
    isListedOrigin(gateway.settings.HUFU_CORS_ORIGINS, origin)
  );
}
