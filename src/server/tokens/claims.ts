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

/** The claims of an access token. The type keeps this list complete. */
export const OWN_CLAIMS = Object.keys({
  iat: 0,
  nbf: 0,
  exp: 0,
  iss: 0,
  aud: 0,
  sub: 0,
  sid: 0,
  jti: 0,
  gen: 0,
  ver: 0,
  data: 0,
} satisfies Record<keyof AccessClaims, 0>);
