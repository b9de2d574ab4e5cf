export { type Claims, decodeToken } from './claims.js';
export type { Clock } from './clock.js';
export type { Credentials, DialectName, Tokens } from './dialects.js';
export { AuthError } from './errors.js';
export { createTokenManager, type TokenManager } from './manager.js';
export type { TokenManagerOptions } from './options.js';
export type { Session, SessionEvent } from './session.js';
