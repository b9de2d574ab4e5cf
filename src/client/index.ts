export { HufuError, type ReasonName, type Violation } from '../protocol/errors.js';
export {
  type AuditEntry,
  CodePurpose,
  ContactKind,
  EndCause,
  type RateLimit,
  type SessionEnd,
  type SessionHistoryEntry,
} from '../protocol/gen/hufu/auth/v1/admin.js';
export type { ApiKey } from '../protocol/gen/hufu/auth/v1/api_keys.js';
export { AccountKind, type Claims, LogoutScope, type Principal } from '../protocol/gen/hufu/auth/v1/auth.js';
export type { Passkey } from '../protocol/gen/hufu/auth/v1/passkeys.js';
export {
  type Device,
  type Identity,
  type Permission,
  Policy,
  type Proof,
  type Role,
  type Session,
  type Suspension,
  type Tokens,
  type User,
} from '../protocol/gen/hufu/auth/v1/types.js';
export { type Authentication, authenticate, type HttpRequest } from './authenticate.js';
export { authenticateAndWatch, type WatchedAuthentication, type WatchedRequest } from './authenticate-and-watch.js';
export type { VerifyResult } from './batched-verify.js';
export type { Watch } from './cache/watches.js';
export type { CallOptions, TlsOptions } from './channel.js';
export { type ClientOptions, createClient, type HufuClient } from './client.js';
export { fastifyAuth } from './fastify.js';
export type { FollowOptions, UserEvent } from './follow-events.js';
export type { GuardOptions } from './guard.js';
export { type HonoAuthOptions, honoAuth } from './hono.js';
export { type AuthInterceptorOptions, authInterceptor, type MethodAccess } from './interceptor.js';
export { koaAuth } from './koa.js';
export type { MaxAge } from './max-age.js';
export { type RequireAuthOptions, requireAuth } from './middleware.js';
export { principalOf } from './principal.js';
export type { Refusal } from './refusal.js';
export type { CacheOptions } from './verifications.js';
