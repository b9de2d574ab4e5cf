import { type Verifier, verifyRequest } from './authenticate.js';
import { demandsOf, type GuardOptions } from './guard.js';
import type { RequestHeaders } from './http.js';
import { checkClient, refuseOtherFrameworks, refuseUncalled } from './misuse.js';

interface KoaContext {
  headers: RequestHeaders;
  ip: string;
  state: object;
  status: number;
  body: unknown;
  set(headers: Record<string, string>): void;
}

/**
 * Creates Koa middleware that requires a signed-in user and sets `context.state.principal`. Otherwise it responds with
 * 401, 403 or, in an outage, 503.
 */
export function koaAuth(hufu: Verifier, options: GuardOptions = {}) {
  checkClient('koaAuth', hufu);
  const demands = demandsOf(options);

  return refuseOtherFrameworks('koaAuth', async (context: KoaContext, next: () => Promise<unknown>): Promise<void> => {
    const { principal, refusal } = await verifyRequest(hufu, context.headers, context.ip, demands);
    if (refusal) {
      context.status = refusal.status;
      context.set(refusal.headers);
      context.body = refusal.body;
      return;
    }
    Object.assign(context.state, { principal });
    // For `principalOf`.
    Object.assign(context, { principal });
    await next();
  });
}
refuseUncalled('koaAuth', koaAuth);
