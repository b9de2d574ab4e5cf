import { parse, serialize } from 'cookie';
import type { Exchange } from './exchange.js';
import { Refusal } from './failure.js';
import { text } from './messages.js';
import { isListedOrigin, isLoopbackHost } from './origins.js';

export const REFRESH_COOKIE = 'hufu_refresh';

/** The cookie's token, or ''. SameSite stops other sites from sending it; the Origin check stops sibling domains. */
export function readRefreshCookie({ request, gateway }: Exchange): string {
  const token = parse(request.headers.cookie ?? '')[REFRESH_COOKIE];
  const { origin } = request.headers;
  if (!token || origin === undefined) return token ?? '';
  // A proxy may rewrite Host, but no page can forge Sec-Fetch-Site.
  const own =
    request.headers['sec-fetch-site'] === 'same-origin' ||
    (URL.canParse(origin) && new URL(origin).host === request.host);
  if (own || isListedOrigin(gateway.settings.HUFU_CORS_ORIGINS, origin)) return token;
  throw new Refusal('PERMISSION_DENIED', { text: text('请求来源不被允许', 'This origin may not use the cookie') });
}

export function writeRefreshCookie({ request, response }: Exchange, token: string, maxAge: number): void {
  const secure = request.secure || !isLoopbackHost(request.hostname ?? '');
  const attributes = { httpOnly: true, sameSite: 'strict', secure, path: '/api/auth', maxAge } as const;
  response.setHeader('Set-Cookie', serialize(REFRESH_COOKIE, token, attributes));
}

export function clearRefreshCookie(exchange: Exchange): void {
  writeRefreshCookie(exchange, '', 0);
}
