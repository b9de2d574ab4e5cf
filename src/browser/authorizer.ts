import type { HeldSession } from './session.js';

const ABOUT_CREDENTIALS: unknown[] = ['CREDENTIALS_INVALID', 'SECOND_FACTOR_REQUIRED', 'SECOND_FACTOR_INVALID'];

/** A 401 that is about a password, a code or an otp, not about the token. A replay would count as a second guess. */
export function refusesCredentials(body: unknown): boolean {
  return ABOUT_CREDENTIALS.includes((body as { reason?: unknown } | null | undefined)?.reason);
}

/** What the adapters for fetch and axios need of the manager. */
export interface Authorizer {
  /** Resolves a URL as the page would. */
  resolve(url: string): URL;
  /** The session to send to a URL: none if the user is signed out, or its origin is foreign. */
  sessionFor(url: URL): Promise<HeldSession | undefined>;
  /**
   * After a 401: the same session with newer tokens, if it is still live. A request is never resent in another session.
   */
  recover(refused: HeldSession): Promise<HeldSession | undefined>;
  headersOf(session: HeldSession): Record<string, string>;
}
