export type DialectName = 'v1' | 'v2' | 'pair' | 'strict-pair';

export interface Credentials {
  /** v1: a user name, e-mail address, phone or id. v2: the id. pair: a user name or e-mail. strict-pair: the phone. */
  account: string;
  password: string;
  /** Only the pair dialect has it. */
  rememberMe?: boolean;
}

export interface Tokens {
  accessToken: string;
  /** v1 has none, and the cookie mode shows none. */
  refreshToken?: string;
  /** In the dialect's own shape. v2 sends none. */
  user?: Record<string, unknown>;
}

/** A POST to the gateway. */
export interface Call {
  path: string;
  body?: object;
  headers?: Record<string, string>;
}

type Held = Tokens & { userId: string };

export interface Dialect {
  login(credentials: Credentials, cookie: boolean): Call;
  refresh(held: Held): Call;
  logout(held: Held): Call;
  /** Finds the tokens in the answer to a login or a refresh. */
  read(answer: never): Partial<Tokens> | undefined;
}

const bearer = ({ accessToken }: Held): Call['headers'] =>
  accessToken ? { Authorization: `Bearer ${accessToken}` } : {};
const uuid = ({ refreshToken, userId }: Held) => ({ refresh_token: refreshToken, user_id: userId });
const pairLogout = (held: Held): Call => ({ path: '/api/auth/logout', headers: bearer(held) });

export const DIALECTS: Record<DialectName, Dialect> = {
  v1: {
    login: ({ account, password }) => ({ path: '/api/v1/user/login', body: { account, password } }),
    refresh: ({ accessToken }) => ({ path: '/api/v1/auth/refresh', body: { token: accessToken } }),
    logout: (held) => ({ path: '/api/v1/user/logout', headers: bearer(held) }),
    read: ({ token, data }: { token?: string; data?: Tokens['user'] }) => ({ accessToken: token, user: data }),
  },
  v2: {
    login: ({ account, password }) => ({ path: '/api/v2/user/login', body: { user_id: account, password } }),
    refresh: (held) => ({ path: '/api/v2/user/refreshToken', body: uuid(held) }),
    logout: (held) => ({ path: '/api/v2/user/logout', body: uuid(held) }),
    read: ({ data }: { data?: { access_token?: string; refresh_token?: string } }) => ({
      accessToken: data?.access_token,
      refreshToken: data?.refresh_token,
    }),
  },
  pair: {
    login: ({ account, password, rememberMe }, cookie) => ({
      path: '/api/auth/login',
      body: { userName: account, password, rememberMe, cookie },
    }),
    refresh: ({ refreshToken }) => ({ path: '/api/auth/refresh', body: { refreshToken } }),
    logout: pairLogout,
    read: ({ data }: { data?: { token?: Tokens; user?: Tokens['user'] } }) => ({ ...data?.token, user: data?.user }),
  },
  'strict-pair': {
    login: ({ account, password }) => ({ path: '/api/auth/login', body: { phone: account, password } }),
    refresh: ({ refreshToken }) => ({ path: '/api/auth/refresh-token', body: { refreshToken } }),
    logout: pairLogout,
    read: ({ data }: { data?: Tokens }) => data,
  },
};
