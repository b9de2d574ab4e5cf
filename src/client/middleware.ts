import type { IncomingMessage, ServerResponse } from 'node:http';
import type { HufuError } from '../protocol/errors.js';
import type { Principal } from '../protocol/gen/hufu/auth/v1/auth.js';
import { type Verifier, verifyRequest } from './authenticate.js';
import { demandsOf, type GuardOptions } from './guard.js';
import { checkClient, refuseOtherFrameworks, refuseUncalled } from './misuse.js';
import type { Refusal } from './refusal.js';

declare global {
  namespace Express {
    interface Request {
      /** The signed-in user. `requireAuth` sets it. */
      principal?: Principal;
    }
  }
}

/** As much of Express's request as is needed, so that neither Express nor its types have to be installed. */
type GuardedRequest = IncomingMessage & { ip?: string; principal?: Principal };

export interface RequireAuthOptions extends GuardOptions {
  /** Writes your own body for a refused request, and must end the response. The status and headers are already set. */
  onRefusal?(error: HufuError, request: IncomingMessage, response: ServerResponse): unknown;
}

/**
 * Creates Express middleware that requires a signed-in user and sets `request.principal`. Otherwise it responds with
 * 401, 403 or, in an outage, 503.
 */
export function requireAuth(hufu: Verifier, options: RequireAuthOptions = {}) {
  checkClient('requireAuth', hufu);
  const demands = demandsOf(options, 'onRefusal');
  const { onRefusal } = options;

  function refuse({ status, headers, body, error }: Refusal, request: IncomingMessage, response: ServerResponse) {
    response.statusCode = status;
    for (const [name, value] of Object.entries(headers)) {
      // Whoever writes the body chooses its type.
      if (name !== 'Content-Type' || !onRefusal) response.setHeader(name, value);
    }
    return onRefusal ? onRefusal(error, request, response) : response.end(body);
  }

  function guard(request: GuardedRequest, response: ServerResponse, next: (error?: unknown) => void): void {
    verifyRequest(hufu, request.headers, request.ip ?? request.socket?.remoteAddress, demands)
      .then(({ principal, refusal }) => {
        if (refusal) return refuse(refusal, request, response);
        request.principal = principal;
        return next();
      })
      // Express 4 ignores a middleware's promise, and goes on to the route unless `next` gets an error.
      .catch((cause) => next(cause instanceof Error ? cause : new Error('onRefusal failed', { cause })));
  }
  return refuseOtherFrameworks('requireAuth', guard);
}
refuseUncalled('requireAuth', requireAuth);
