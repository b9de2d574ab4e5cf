import { createHmac } from 'node:crypto';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { type Clock, SECOND, toSeconds } from '../../runtime/clock.js';
import { rootMessage } from '../../runtime/logger.js';
import type { Message } from './messages.js';

export const OUTCOMES = ['delivered', 'refused', 'timeout', 'unreachable'] as const;
export type Outcome = (typeof OUTCOMES)[number];

export interface Attempt {
  outcome: Outcome;
  /** For the log. It holds nothing of the URL but the host and port, and nothing of the response but the status. */
  detail: string;
  /** How long the receiver asked Hufu to wait, in milliseconds. */
  retryAfter?: number;
}

export const POST_TIMEOUT = 15 * SECOND;
/** The body of a response is read only so that the connection can be used again. */
const MAX_BODY = 64 * 1024;
const BODY_TIMEOUT = SECOND;
/** Below the 5 s after which many HTTP servers close an idle connection, so that a post does not race with that. */
const IDLE_TIMEOUT = 4 * SECOND;

/** Posts messages as Standard Webhooks, over a connection that it keeps open. It follows no redirect. */
export class Receiver {
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(
    private readonly url: URL,
    private readonly key: Buffer,
    private readonly clock: Clock,
    private readonly timeout = POST_TIMEOUT,
  ) {
    this.#transport = url.protocol === 'https:' ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT });
  }

  post(message: Message, signal?: AbortSignal): Promise<Attempt> {
    return new Promise((resolve) => {
      const options = { method: 'POST', headers: this.#headersOf(message), agent: this.#agent, signal };
      const request = this.#transport.request(this.url, options);
      // The first verdict stands: once the status has arrived, a broken body changes nothing.
      let attempt: Attempt | undefined;
      const giveUp = () => {
        attempt ??= { outcome: 'timeout', detail: `no response within ${this.timeout} ms` };
        request.destroy();
      };
      let timer = setTimeout(giveUp, this.timeout);

      request.on('response', (response) => {
        attempt ??= judge(response, this.clock());
        clearTimeout(timer);
        timer = setTimeout(giveUp, BODY_TIMEOUT);
        let size = 0;
        response.on('data', (chunk: Buffer) => {
          size += chunk.length;
          if (size > MAX_BODY) giveUp();
        });
      });
      request.on('error', (error) => {
        attempt ??= { outcome: 'unreachable', detail: rootMessage(error) };
      });
      request.on('close', () => {
        clearTimeout(timer);
        resolve(attempt ?? { outcome: 'unreachable', detail: 'the connection was closed' });
      });
      request.end(message.body);
    });
  }

  close(): void {
    this.#agent.destroy();
  }

  #headersOf({ id, body }: Message): http.OutgoingHttpHeaders {
    const timestamp = toSeconds(this.clock());
    const signature = createHmac('sha256', this.key).update(`${id}.${timestamp}.${body}`).digest('base64');
    return {
      'content-type': 'application/json',
      'user-agent': 'hufu',
      'webhook-id': id,
      'webhook-timestamp': timestamp,
      'webhook-signature': `v1,${signature}`,
    };
  }
}

function judge({ statusCode = 0, headers }: IncomingMessage, now: number): Attempt {
  const detail = `status ${statusCode}`;
  if (statusCode >= 200 && statusCode < 300) return { outcome: 'delivered', detail };
  const asked = headers['retry-after'] ?? '';
  const retryAfter = /^\d+$/.test(asked) ? Number(asked) * SECOND : Date.parse(asked) - now;
  return { outcome: 'refused', detail, retryAfter: retryAfter || undefined };
}
