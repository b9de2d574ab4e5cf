import type { IncomingMessage } from 'node:http';
import type { Principal } from '../protocol/gen/hufu/auth/v1/auth.js';
import { type Verifier, verifyRequest } from './authenticate.js';
import { demandsOf, type GuardOptions } from './guard.js';
import type { RequestHeaders } from './http.js';
import { checkClient, refuseOtherFrameworks, refuseUncalled } from './misuse.js';
import type { RefusalStatus } from './refusal.js';

interface HonoContext {
  req: { raw: { headers: RequestHeaders }; header(name: string): string | undefined };
  env: unknown;
  set(key: 'principal', value: Principal): void;
  newResponse(body: string, status: RefusalStatus, headers: Record<string, string>): Response;
}

export interface HonoAuthOptions extends GuardOptions {
  /**
   * Returns the user's IP address. Set it behind a proxy, since Hono has no setting for trusted proxies. On
   * `@hono/node-server`, the default is the address of the connection.
   */
  address?(context: HonoContext): string | undefined;
}

/**
 * Creates Hono middleware that requires a signed-in user and sets the variable `principal`. Otherwise it responds with
 * 401, 403 or, in an outage, 503.
 */
export function honoAuth(hufu: Verifier, options: HonoAuthOptions = {}) {
  checkClient('honoAuth', hufu);
  const demands = demandsOf(options, 'address');
  const { address = peerAddress } = options;
  if (typeof address !== 'function') throw new TypeError('address must be a function of the context');

  async function guard(context: HonoContext, next: () => Promise<void>): Promise<Response | undefined> {
    const { principal, refusal } = await verifyRequest(hufu, context.req.raw.headers, address(context), demands);
    // Unlike a new Response, this keeps the headers that earlier middleware has set.
    if (refusal) return context.newResponse(refusal.body, refusal.status, refusal.headers);
    context.set('principal', principal);
    // For `principalOf`.
    Object.assign(context, { principal });
    await next();
    return undefined;
  }
  return refuseOtherFrameworks('honoAuth', guard);
}
refuseUncalled('honoAuth', honoAuth);

function peerAddress({ env }: HonoContext): string | undefined {
  return (env as { incoming?: IncomingMessage } | undefined)?.incoming?.socket?.remoteAddress;
}
