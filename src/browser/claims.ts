/** The claims of an access token. Times are Unix seconds, by the server's clock. */
export interface Claims {
  iat: number;
  exp: number;
  /** The user's id. */
  sub: string;
  /** The session's id. */
  sid: string;
  [claim: string]: unknown;
}

/** Reads a token's claims without checking its signature. Returns undefined if the token is not a Hufu JWT. */
export function decodeToken(token: string): Claims | undefined {
  try {
    const base64 = (token.split('.')[1] ?? '').replaceAll('-', '+').replaceAll('_', '/');
    // Not TextDecoder, which Jest's jsdom environment lacks.
    const escaped = Array.from(atob(base64), (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
    const claims = JSON.parse(decodeURIComponent(escaped.join('')));
    return claims.exp >= claims.iat && claims.sub && claims.sid ? claims : undefined;
  } catch {
    return undefined;
  }
}
