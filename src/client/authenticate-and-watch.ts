import { HufuError } from '../protocol/errors.js';
import { checkRequest, type HttpRequest, toVerifyRequest, traceIn } from './authenticate.js';
import type { Watch } from './cache/watches.js';
import type { HufuClient } from './client.js';
import { demandsOf, type GuardOptions } from './guard.js';
import { type Lifetime, lifetimeOf, type Until } from './lifetime.js';
import { checkClient } from './misuse.js';
import { type Refusal, toRefusal } from './refusal.js';

export interface WatchedRequest extends HttpRequest {
  /** The socket of an upgrade, Node's response, or an `AbortSignal`. The watch stops when it closes or aborts. */
  until: Until;
}

export type WatchedAuthentication =
  (Watch & { refusal?: undefined }) | ({ [Member in keyof Watch]?: undefined } & { refusal: Refusal });

/**
 * Like `authenticate`, for a WebSocket or an event stream. It keeps watching the token, and aborts the signal `ended`
 * as soon as the request would be refused. If the client disconnects during the check, the result is a refusal.
 */
export async function authenticateAndWatch(
  hufu: Pick<HufuClient, 'watch'>,
  request: WatchedRequest,
  options: GuardOptions = {},
): Promise<WatchedAuthentication> {
  checkClient('authenticateAndWatch', hufu, 'watch');
  checkRequest(request);
  const demands = demandsOf(options);
  const { headers, address, until } = request;
  const lifetime = lifetimeOf(until);
  try {
    const watch = await hufu.watch(toVerifyRequest(headers, address, demands), traceIn(headers));
    return tie(watch, lifetime);
  } catch (thrown) {
    return { refusal: toRefusal(thrown) };
  }
}

function tie({ principal, ended, close: stopWatching }: Watch, lifetime: Lifetime): Watch {
  if (lifetime.isOver() || ended.aborted) {
    stopWatching();
    throw ended.reason ?? new HufuError('UNAVAILABLE', 'the connection closed during the check');
  }
  const stopListening = lifetime.onEnd(close);
  function close(): void {
    stopWatching();
    stopListening();
  }
  ended.addEventListener('abort', close);
  return { principal, ended, close };
}
