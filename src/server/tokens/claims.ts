/** The version of the token format, in the `ver` claim. */
export const TOKEN_FORMAT = 1;

/** Times are Unix seconds. */
export interface RefreshClaims {
  iat: number;
  nbf: number;
  exp: number;
  iss: string;
  aud: string;
  sub: string;
  sid: string;
  jti: string;
  gen: number;
  ver: typeof TOKEN_FORMAT;
}

/** Roles and permissions are left out: they would go stale, and make the token grow. */
export interface AccessClaims extends RefreshClaims {
  data: { id: number | string; loginTime: number; account: string; platform: string; fingerprint: string };
}

export interface Audience {
  issuer: string;
  audience: string;
}
