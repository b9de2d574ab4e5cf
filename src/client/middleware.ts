import type { IncomingMessage, ServerResponse } from 'node:http';
import type { HufuError } from '../protocol/errors.js';
import type { Principal } from '../protocol/gen/hufu/auth/v1/auth.js';
import { type Refusal, type Verifier, verifyRequest } from './authenticate.js';
import { demandsOf, type GuardOptions } from './guard.js';
import { checkClient, refuseOtherFrameworks, refuseUncalled } from './misuse.js';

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

export interface RequireAuthOptions extends GuardOptions {
  /** Writes the body of a refusal and ends the response, whose status and headers are set already. */
  onRefusal?(error: HufuError, request: IncomingMessage, response: ServerResponse): unknown;
}

/** Express middleware that sets `request.principal`, or else answers 401, 403 or, in an outage, 503. */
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
      // Express 4 does not watch a middleware's promise, and takes anything but an error as leave to go on.
      .catch((cause) => next(cause instanceof Error ? cause : new Error('onRefusal failed', { cause })));
  }
  return refuseOtherFrameworks('requireAuth', guard);
}
refuseUncalled('requireAuth', requireAuth);
