import type { IncomingMessage, ServerResponse } from 'node:http';
import { HufuError } from '../protocol/errors.js';
import type { Principal } from '../protocol/gen/hufu/auth/v1/auth.js';
import { bearerToken } from '../protocol/wire.js';
import { continueTrace } from '../runtime/trace.js';
import type { HufuClient } from './client.js';
import { asRefusal, checkOptions, refusalBody, refusalStatus } from './guard.js';
import { deviceFromHeaders, headerText } from './http.js';

declare global {
  namespace Express {
    interface Request {
      /** Set by `requireAuth`. */
      principal?: Principal;
    }
  }
}

/** As much of Express's request as is needed, so that neither Express nor its types have to be installed. */
type GuardedRequest = IncomingMessage & { ip?: string; principal?: Principal };

export interface RequireAuthOptions {
  /** The user must hold it. */
  permission?: string;
  /** Writes the body of a refusal and ends the response, whose status and headers are set already. */
  onRefusal?(error: HufuError, request: IncomingMessage, response: ServerResponse): unknown;
}

/** Express middleware that sets `request.principal`, or else answers 401, 403 or, in an outage, 503. */
export function requireAuth(hufu: Pick<HufuClient, 'verify'>, options: RequireAuthOptions = {}) {
  checkOptions(options, ['permission', 'onRefusal']);
  const { permission = '', onRefusal = writeRefusal } = options;

  async function verify({ headers, ip, socket }: GuardedRequest): Promise<Principal> {
    const token = bearerToken(headers.authorization);
    if (!token) throw new HufuError('TOKEN_INVALID', 'a Bearer token is required');
    const device = deviceFromHeaders(headers, ip ?? socket.remoteAddress ?? '');
    const trace = continueTrace(headerText(headers, 'x-request-id'), headerText(headers, 'traceparent'));
    return (await hufu.verify({ token, device, requiredPermission: permission }, trace)).principal;
  }

  return (request: GuardedRequest, response: ServerResponse, next: (error?: unknown) => void): void => {
    verify(request)
      .then(
        (principal) => {
          request.principal = principal;
          next();
        },
        (thrown) => {
          const error = asRefusal(thrown);
          response.statusCode = refusalStatus(error);
          response.setHeader('Cache-Control', 'no-store');
          if (response.statusCode === 401) response.setHeader('WWW-Authenticate', 'Bearer');
          if (error.retryAfter) response.setHeader('Retry-After', error.retryAfter);
          return onRefusal(error, request, response);
        },
      )
      // Express 4 does not watch a middleware's promise, and takes anything but an error as leave to go on.
      .catch((cause) => next(cause instanceof Error ? cause : new Error('onRefusal failed', { cause })));
  };
}

function writeRefusal(error: HufuError, _request: IncomingMessage, response: ServerResponse): void {
  response.setHeader('Content-Type', 'application/json; charset=utf-8');
  response.end(JSON.stringify(refusalBody(error, error.message)));
}
