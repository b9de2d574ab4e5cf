export { type Claims, decodeToken } from './claims.js';
export type { Clock } from './clock.js';
export type { CodeCredentials, Credentials } from './credentials.js';
export type { DialectName, Tokens } from './dialects.js';
export { AuthError, type AuthReason } from './errors.js';
export { createTokenManager, type TokenManager } from './manager.js';
export type { TokenManagerOptions } from './options.js';
export type { Session, SessionEvent } from './session.js';
