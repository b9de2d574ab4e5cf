import { type Verifier, verifyRequest } from './authenticate.js';
import { demandsOf, type GuardOptions } from './guard.js';
import type { RequestHeaders } from './http.js';
import { checkClient, refuseOtherFrameworks, refuseUncalled } from './misuse.js';

interface FastifyRequest {
  headers: RequestHeaders;
  ip: string;
}

/** A route's own types narrow the status and the payload, and `never` suits them all. */
interface FastifyReply {
  code(status: never): unknown;
  headers(values: Record<string, string>): unknown;
  send(...payload: never): unknown;
}

/**
 * Creates a Fastify `onRequest` or `preHandler` hook that requires a signed-in user and sets `request.principal`.
 * Otherwise it responds with 401, 403 or, in an outage, 503.
 */
export function fastifyAuth(hufu: Verifier, options: GuardOptions = {}) {
  checkClient('fastifyAuth', hufu);
  const demands = demandsOf(options);

  // Not async: Fastify would go on to the route while a slow onSend hook still held the refusal.
  function guard(request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void): void {
    verifyRequest(hufu, request.headers, request.ip, demands)
      .then(({ principal, refusal }) => {
        if (!refusal) {
          Object.assign(request, { principal });
          return done();
        }
        reply.code(refusal.status as never);
        reply.headers(refusal.headers);
        (reply.send as (payload: string) => unknown)(refusal.body);
      })
      .catch((cause) => done(new Error('fastifyAuth failed', { cause })));
  }
  return refuseOtherFrameworks('fastifyAuth', guard);
}
refuseUncalled('fastifyAuth', fastifyAuth);
