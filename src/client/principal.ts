import type { Principal } from '../protocol/gen/hufu/auth/v1/auth.js';

/** Keyed by a call's metadata object. It is not stored in a header, so a caller cannot forge it. */
export const callPrincipals = new WeakMap<object, Principal>();

/** A request of Express, Fastify or NestJS, a context of Koa or Hono, or a gRPC call. */
type Checked = { principal?: Principal } | { raw: object } | { req: object } | { metadata: object };

/** Returns the signed-in user of a request, a context or a gRPC call. Throws if no guard has checked it. */
export function principalOf(checked: Checked): Principal {
  const { principal, metadata } = checked as { principal?: Principal; metadata?: object };
  const found = principal ?? (metadata && callPrincipals.get(metadata));
  if (!found) throw new Error('no principal: no guard has checked this request');
  return found;
}
