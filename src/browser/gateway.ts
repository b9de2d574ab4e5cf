import { decodeToken } from './claims.js';
import { SECOND } from './clock.js';
import type { Call } from './dialects.js';
import { AuthError } from './errors.js';
import { LOCK_POLL, tryLock } from './locks.js';
import type { Config } from './options.js';
import type { Issued } from './session.js';

const TIMEOUT = 10 * SECOND;

interface Answer {
  success?: boolean;
  code?: number;
  reason?: unknown;
  message?: string;
  msg?: string;
}

export function withDevice(call: Call, device: Record<string, string>): Call {
  return { ...call, headers: { ...device, ...call.headers } };
}

/** The body decides, not the status: HUFU_HTTP_STATUS sends failures on 200, and a proxy's 401 or 200 means nothing. */
export async function post(config: Config, call: Call, init: RequestInit = {}): Promise<[Answer, Headers]> {
  const request = new Request(config.baseUrl + call.path, {
    method: 'POST',
    headers: { 'Content-Type': 'application/json', ...call.headers },
    body: JSON.stringify(call.body ?? {}),
    credentials: config.cookie ? 'include' : 'same-origin',
    // A redirect could take the password or the token in the body to another origin.
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT),
    ...init,
  });
  const response = await config.fetch(request).catch((cause) => {
    throw new AuthError('UNAVAILABLE', `No answer from ${config.baseUrl}`, { cause });
  });
  const answer: Answer = (await response.json().catch(() => null)) ?? {};
  if (response.ok && (answer.success === true || answer.code === 200)) return [answer, response.headers];

  const { status } = response;
  const details = { status, retryAfter: Number(response.headers.get('Retry-After')) || undefined };
  if (typeof answer.reason === 'string') {
    throw new AuthError(answer.reason, answer.message ?? answer.msg ?? answer.reason, details);
  }
  const reason = status === 429 ? 'RATE_LIMITED' : 'UNAVAILABLE';
  throw new AuthError(reason, `${config.baseUrl} answered HTTP ${status}, but not as Hufu does`, details);
}

export async function requestTokens(config: Config, call: Call): Promise<Issued> {
  const [answer, headers] = await post(config, call);
  const { accessToken = '', refreshToken, user } = config.dialect.read(answer as never) ?? {};
  if (!decodeToken(accessToken)) throw new AuthError('UNAVAILABLE', `${config.baseUrl} answered without a token`);
  return { accessToken, refreshToken, user, cookieLifetime: Number(headers.get('X-Hufu-Cookie-Max-Age')) * SECOND };
}

/** In the cookie mode each response rewrites the cookie, so a late response must not overwrite a login or a logout. */
export async function withCookieJar<Result>(config: Config, work: () => Promise<Result>): Promise<Result> {
  if (!config.cookie) return work();
  for (;;) {
    const release = await tryLock(`hufu:cookie-jar:${config.baseUrl}`);
    if (release) return work().finally(release);
    await new Promise<void>((resolve) => config.clock.after(LOCK_POLL, resolve));
  }
}
