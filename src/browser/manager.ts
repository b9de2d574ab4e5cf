import type { Authorizer } from './authorizer.js';
import { type AxiosLike, attachAxios } from './axios.js';
import { startBackground } from './background.js';
import type { CodeCredentials, Credentials } from './credentials.js';
import type { Tokens } from './dialects.js';
import { AuthError } from './errors.js';
import { wrapFetch } from './fetch.js';
import { requestTokens, withCookieJar, withDevice } from './gateway.js';
import { COOKIE_ALONE, Logouts } from './logouts.js';
import { configure, type TokenManagerOptions } from './options.js';
import { Refresher } from './refresher.js';
import {
  type HeldSession,
  type Issued,
  isNearExpiry,
  isUsable,
  randomId,
  receive,
  type Session,
  type SessionEvent,
} from './session.js';
import { SessionStore } from './store.js';
import { toSubprotocols } from './subprotocols.js';

/** Its functions need no `this`. */
export interface TokenManager {
  /** Undefined when signed out. The same object until something changes. */
  readonly session: Session | undefined;
  /**
   * Signs in, in every tab, and ends the session that this replaces. A refusal leaves that session as it is.
   * If the `AuthError`'s reason is `SECOND_FACTOR_REQUIRED`, send the same credentials again with an `otp`.
   */
  login(credentials: Credentials | CodeCredentials): Promise<Session>;
  /** As `login`, with tokens that were just issued elsewhere: by a registration, or to a trusted back end. */
  adopt(tokens: Tokens): Session;
  /** Signs every tab out at once. Unless `confirmed`, the server has yet to hear of it, and is told when it can be. */
  logout(): Promise<{ confirmed: boolean }>;
  /** Refreshes now. Resolves to undefined if the session is over, and rejects if Hufu gave no verdict. */
  refresh(): Promise<Session | undefined>;
  /** A token that is good to send, or undefined when signed out. Waits for a refresh only near expiry. */
  getAccessToken(): Promise<string | undefined>;
  /** That token as an Authorization header, with the device headers that v2 needs. Empty when signed out. */
  getHeaders(): Promise<Record<string, string>>;
  /** The same as subprotocols, for `new WebSocket(url, subprotocols)`. Empty when signed out. */
  getSubprotocols(): Promise<string[]>;
  /** Adds the headers for the allowed origins, and replays once after a 401. */
  fetch: typeof fetch;
  /** Makes an axios instance do the same. Call it before adding other interceptors. Returns a function that undoes it. */
  attach(axios: AxiosLike): () => void;
  /** Hears of logins, refreshes and logouts, in any tab. Returns a function that unsubscribes. */
  subscribe(listener: (event: SessionEvent) => void): () => void;
  /** Stops the background work. The session stays. */
  close(): void;
}

export function createTokenManager(options: TokenManagerOptions = {}): TokenManager {
  const config = configure(options);
  const { clock } = config;
  const closing = new AbortController();
  const store = new SessionStore(config, closing.signal);
  const logouts = new Logouts(config, store);
  const refresher = new Refresher(config, store, logouts);
  const checkSchedule = startBackground({ clock, store, refresher, logouts }, closing.signal);

  const newDevice = () => ({ 'X-Platform': config.platform, 'X-Fingerprint': config.fingerprint ?? randomId() });

  function open(tokens: Issued, device: Record<string, string>): Session {
    const session = receive(tokens, { device }, clock.now());
    const replaced = store.session;
    if (replaced && replaced.id !== session.id) logouts.add(replaced);
    store.save(session);
    return session;
  }

  async function refresh(stale = store.session): Promise<HeldSession | undefined> {
    if (stale) await refresher.replace(stale);
    // In the cookie mode, another tab's news can come ahead of its token.
    return store.session?.accessToken === '' ? refresh() : store.session;
  }

  async function ready(): Promise<HeldSession | undefined> {
    checkSchedule();
    const { session } = store;
    if (!session || !isNearExpiry(session, clock.now())) return session;
    const keepUsable = (error: unknown) => (isUsable(session, clock.now()) ? session : Promise.reject(error));
    const renewed = await refresh(session).catch(keepUsable);
    // Another tab may have signed in meanwhile, and another origin can have replaced the cookie unseen.
    if (renewed && renewed.userId !== session.userId) {
      throw new AuthError('OTHER_USER', 'Another user has signed in since this request was made');
    }
    return renewed;
  }

  const authorizer: Authorizer = {
    resolve: (url) => new URL(url, globalThis.document?.baseURI ?? globalThis.location?.href ?? config.baseUrl),
    sessionFor: async ({ origin }) => (config.origins.includes(origin) ? ready() : undefined),
    async recover(refused) {
      const session = await refresh(refused);
      return session?.id === refused.id ? session : undefined;
    },
    headersOf: ({ accessToken, device }) => ({ Authorization: `Bearer ${accessToken}`, ...(config.bound && device) }),
  };

  return {
    get session() {
      return store.session;
    },
    async login(credentials) {
      // A new cookie would overwrite the one that a pending logout needs.
      if (config.cookie) await logouts.flush();
      const device = newDevice();
      const call = withDevice(config.dialect.login(credentials, config.cookie), device);
      return withCookieJar(config, async () => open(await requestTokens(config, call), device));
    },
    adopt(tokens) {
      if (config.bound && !config.fingerprint) throw new TypeError('adopt needs the fingerprint option under v2');
      if (config.cookie && tokens.refreshToken)
        throw new TypeError('adopt cannot put a refreshToken in the cookie; use login');
      if (config.needsRefreshToken && !tokens.refreshToken) throw new TypeError('adopt needs a refreshToken');
      return open(tokens, newDevice());
    },
    async logout() {
      if (store.session || config.cookie) logouts.add(store.session ?? COOKIE_ALONE);
      store.clear();
      return { confirmed: await logouts.flush() };
    },
    refresh: () => refresh(),
    getAccessToken: async () => (await ready())?.accessToken,
    async getHeaders() {
      const session = await ready();
      return session ? authorizer.headersOf(session) : {};
    },
    async getSubprotocols() {
      const session = await ready();
      return session ? toSubprotocols(session.accessToken, config.bound ? session.device : {}) : [];
    },
    fetch: wrapFetch(config.fetch, authorizer),
    attach: (axios) => attachAxios(axios, authorizer),
    subscribe: (listener) => store.subscribe(listener),
    close: () => closing.abort(),
  };
}
