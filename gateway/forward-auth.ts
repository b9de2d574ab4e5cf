import type { RequestHandler } from 'express';
import { z } from 'zod';
import { credentialsIn } from '../src/client/credentials.js';
import { refusalBody } from '../src/client/refusal.js';
import { HufuError } from '../src/protocol/errors.js';
import { Exchange, type Gateway } from './exchange.js';
import { reasonSchema } from './failure.js';
import { respond } from './respond.js';
import type { Answer, Dialect } from './route.js';

/** Each costs a verification. */
const MAX_PERMISSIONS = 16;

export const checkReply = z.object({ userId: z.string(), account: z.string(), roles: z.array(z.string()) });

/** A proxy understands few statuses, so every failure is one of three. */
export const forwardAuth: Dialect = {
  name: 'forward auth',
  summary: 'Lets nginx, Caddy, Traefik or Envoy ask whether a request may pass.',
  routes: [],
  failure: z.object({
    code: z.literal([401, 403, 503]),
    msg: z.string(),
    status: z.enum(['TOKEN_ERROR', 'AUTH_ERROR', 'PERMISSION_DENIED']).optional(),
    reason: reasonSchema,
  }),
  failureStatuses: [401, 403, 503],

  fail(failure, exchange) {
    const body = refusalBody(failure, exchange.say(failure.text));
    // nginx can read a check's headers, but not its body.
    return { status: body.code, body, headers: { 'X-Hufu-Reason': failure.reason } };
  },
};

/** Treats every method alike, and without CORS: to a proxy, the 204 of a preflight would mean "allowed". */
export function serveCheck(gateway: Gateway): RequestHandler {
  return (request, response) => {
    const exchange = new Exchange(gateway, request, response);
    return respond(exchange, '/auth/check', { dialect: forwardAuth }, () => check(exchange));
  };
}

async function check({ hufu, request, device: sender, trace }: Exchange): Promise<Answer> {
  const { token, device } = credentialsIn(request.headers, sender);
  if (!token) throw new HufuError('TOKEN_INVALID');
  const { permissions, requireSecondFactor } = demandsIn(request.originalUrl);
  const [first = '', ...others] = permissions;
  if (others.length >= MAX_PERMISSIONS) throw new HufuError('PERMISSION_DENIED');

  const verify = (requiredPermission: string) =>
    hufu.verify({ token, device, requiredPermission, requireSecondFactor }, trace);
  const [{ principal }] = await Promise.all([verify(first), ...others.map(verify)]);
  const { userId, account, roles } = principal;
  return {
    status: 200,
    body: { userId, account, roles } satisfies z.infer<typeof checkReply>,
    // Each is sent even when empty, so that it always replaces one that the client made up.
    headers: {
      'X-User-Id': encodeURIComponent(userId),
      'X-User-Account': encodeURIComponent(account),
      'X-User-Roles': roles.map(encodeURIComponent).join(','),
    },
  };
}

/**
 * All are required, since some proxies append the client's own query. Express's parser would stop at the thousandth
 * parameter, and a client could push the proxy's past it.
 */
function demandsIn(url: string) {
  const start = url.indexOf('?');
  const query = new URLSearchParams(start < 0 ? '' : url.slice(start));
  return {
    permissions: new Set(query.getAll('permission')),
    // Any spelling and any value count, so that neither an operator's slip nor a client's addition opens a route.
    requireSecondFactor: [...query.keys()].some((name) => /second.?factor/i.test(name)),
  };
}
