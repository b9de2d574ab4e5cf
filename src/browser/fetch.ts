import { type Authorizer, refusesCredentials } from './authorizer.js';
import type { HeldSession } from './session.js';

export function wrapFetch(send: (request: Request) => Promise<Response>, authorizer: Authorizer): typeof fetch {
  function sendAs(session: HeldSession, request: Request): Promise<Response> {
    for (const [name, value] of Object.entries(authorizer.headersOf(session))) request.headers.set(name, value);
    return send(request);
  }

  return async (input, init) => {
    const request = new Request(typeof input === 'string' ? authorizer.resolve(input) : input, init);
    if (request.headers.has('Authorization')) return send(request);
    const session = await unlessAborted(request.signal, () => authorizer.sessionFor(new URL(request.url)));
    if (!session) return send(request);

    // A body can be read only once, so the replay needs a copy.
    const copy = request.clone();
    const response = await sendAs(session, request);
    if (response.status !== 401 || refusesCredentials(await peekJson(response))) return response;
    const renewed = await unlessAborted(request.signal, () => authorizer.recover(session));
    if (!renewed) return response;
    response.body?.cancel().catch(() => {});
    return sendAs(renewed, copy);
  };
}

async function peekJson(response: Response): Promise<unknown> {
  if (!response.headers.get('Content-Type')?.includes('json')) return undefined;
  return response
    .clone()
    .json()
    .catch(() => undefined);
}

/** The caller stops waiting, but the refresh goes on: others share it. */
function unlessAborted<Result>(signal: AbortSignal, work: () => Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    signal.addEventListener('abort', () => reject(signal.reason), { once: true });
    work().then(resolve, reject);
  });
}
