import { type Authorizer, refusesCredentials } from './authorizer.js';
import type { HeldSession } from './session.js';

interface Interceptors {
  use(onFulfilled: never, onRejected?: (error: unknown) => unknown): number;
  eject(id: number): void;
}

/** As much of an axios 1.x instance as is used, so that this library needs neither axios nor its types. */
export interface AxiosLike {
  interceptors: { request: Interceptors; response: Interceptors };
  getUri(config: never): string;
  create(): { request(config: never): Promise<unknown> };
}

interface RequestConfig {
  headers: { has(name: string): boolean; set(headers: Record<string, string>): void; delete(name: string): void };
  data?: { pipe?: unknown; getReader?: unknown };
  /** A function, so that a logged error does not show the refresh token. */
  hufuSession?: () => HeldSession;
}

interface Reply {
  status: number;
  data: unknown;
  config: RequestConfig;
}

export function attachAxios(axios: AxiosLike, authorizer: Authorizer): () => void {
  async function authorize(config: RequestConfig): Promise<RequestConfig> {
    // A retry library sends a config again, with the headers that it got the first time.
    if (config.hufuSession) config.headers.delete('Authorization');
    config.hufuSession = undefined;
    if (config.headers.has('Authorization')) return config;
    const session = await authorizer.sessionFor(authorizer.resolve(axios.getUri(config as never)));
    if (!session) return config;
    config.headers.set(authorizer.headersOf(session));
    return Object.assign(config, { hufuSession: () => session });
  }

  async function replay(reply: Reply | undefined): Promise<unknown> {
    if (reply?.status !== 401 || !reply.config?.hufuSession || refusesCredentials(reply.data)) return undefined;
    const { hufuSession, ...config } = reply.config;
    const renewed = await authorizer.recover(hufuSession());
    const bodyIsSpent = config.data?.pipe || config.data?.getReader;
    if (!renewed || bodyIsSpent) return undefined;
    config.headers.set(authorizer.headersOf(renewed));
    // The request has been through the interceptors and transforms already, and a new instance has no interceptors.
    return axios.create().request({ ...config, transformRequest: [] } as never);
  }

  const { request, response } = axios.interceptors;
  const requestId = request.use(authorize as never);
  const responseId = response.use(
    // With `validateStatus`, a 401 can arrive as a success.
    (async (reply: Reply) => (await replay(reply)) ?? reply) as never,
    async (error) => (await replay((error as { response?: Reply } | undefined)?.response)) ?? Promise.reject(error),
  );
  return () => {
    request.eject(requestId);
    response.eject(responseId);
  };
}
