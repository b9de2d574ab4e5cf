import {
  AuthError,
  createTokenManager,
  type DialectName,
  type Session,
  type TokenManager,
} from '../../../src/browser/index.js';
import { sendAndShow } from './traffic.js';

const RACERS = 10;
const VERIFY = '/api/v1/auth/verify';

export interface Device {
  id: string;
  platform: string;
  ip: string;
  userAgent: string;
  createdAt: string;
  current: boolean;
}

interface Answer<Data = { accessToken?: string; access_token?: string; token?: { accessToken: string } }> {
  reason?: string;
  msg?: string;
  message?: string;
  token?: string;
  data: Data;
}

export const json = (body: object, method = 'POST'): RequestInit => ({
  method,
  headers: { 'Content-Type': 'application/json' },
  body: JSON.stringify(body),
});

const accessTokenOf = ({ token, data }: Answer) =>
  token ?? data?.accessToken ?? data?.access_token ?? data?.token?.accessToken;

/** A token manager, and the things to try on its session that no well-behaved client would do. */
export class Experiments {
  readonly auth: TokenManager;
  /** The current session's first tokens that this tab saw. */
  #oldest: Session | undefined;
  /** While it is set, the next refresh is sent many times at once, and its answers go here. */
  #racing: Answer[] | undefined;

  constructor(
    readonly dialect: DialectName,
    readonly cookie: boolean,
  ) {
    this.auth = createTokenManager({ dialect, cookie, fetch: (request) => this.#send(request) });
    this.#remember();
    this.auth.subscribe(() => this.#remember());
  }

  /** Gives the response's `data`, or throws its reason. */
  async call<Data>(path: string, init?: RequestInit): Promise<Data> {
    const answer: Answer<Data> = await (await this.auth.fetch(path, init)).json();
    if (answer.reason) throw new AuthError(answer.reason, answer.msg ?? answer.message ?? '');
    return answer.data;
  }

  verify(): Promise<unknown> {
    return this.call(VERIFY);
  }

  listDevices(): Promise<Device[]> {
    return this.call('/api/auth/sessions');
  }

  endDevice(id: string): Promise<unknown> {
    return this.call(`/api/auth/sessions/${encodeURIComponent(id)}`, { method: 'DELETE' });
  }

  async forceLogout(userId: string): Promise<number> {
    const init = json({ target_user_id: userId });
    return (await this.call<{ ended_count: number }>('/api/v2/user/forceLogoutUser', init)).ended_count;
  }

  async race(): Promise<{ accepted: number; refused: number; distinct: number }> {
    const answers: Answer[] = [];
    this.#racing = answers;
    await this.auth.refresh().finally(() => {
      this.#racing = undefined;
    });
    // Late racers carry the cookie that early ones got, and the answers can leave any generation in it.
    if (this.cookie) await this.auth.refresh();
    const tokens = answers.map(accessTokenOf).filter(Boolean);
    return { accepted: tokens.length, refused: answers.length - tokens.length, distinct: new Set(tokens).size };
  }

  /** Sends a token that a refresh has retired. Gives the reason, if it is refused. */
  async replay(): Promise<string | undefined> {
    if (!this.#oldest || this.#oldest.accessToken === this.auth.session?.accessToken) await this.auth.refresh();
    if (!this.#oldest) return undefined;
    const answer: Answer = await (await this.#send(await this.#replayOf(this.#oldest))).json();
    return answer.reason;
  }

  async #replayOf({ accessToken, refreshToken }: Session): Promise<Request> {
    if (this.dialect === 'v1') return new Request('/api/v1/auth/refresh', json({ token: accessToken }));
    if (this.dialect === 'strict-pair') return new Request('/api/auth/refresh-token', json({ refreshToken }));
    if (this.dialect === 'pair' && !this.cookie) return new Request('/api/auth/refresh', json({ refreshToken }));
    // v2 never retires its refresh token, and no script can keep an old cookie. That leaves the old access token.
    const headers = { ...(await this.auth.getHeaders()), Authorization: `Bearer ${accessToken}` };
    return new Request(VERIFY, { headers });
  }

  #remember(): void {
    const { session } = this.auth;
    if (session?.id !== this.#oldest?.id) this.#oldest = session?.accessToken ? session : undefined;
  }

  async #send(given: Request): Promise<Response> {
    // Several dialects can be signed in here at once, and another's logout would end the cookie's session too.
    const apart = !this.cookie && given.url.endsWith('/logout');
    const request = apart ? new Request(given, { credentials: 'omit' }) : given;
    const answers = this.#racing;
    if (!answers || !request.url.includes('/refresh')) return sendAndShow(request);

    // Multiplied here, below the manager, which would never send more than one.
    this.#racing = undefined;
    const results = await Promise.allSettled(Array.from({ length: RACERS }, () => sendAndShow(request.clone())));
    const responses = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
    answers.push(...(await Promise.all(responses.map((response) => response.clone().json()))));
    return responses[answers.findIndex(accessTokenOf)] ?? responses[0] ?? Response.error();
  }
}
