import { deviceOf } from './calls.js';

/**
 * One actor's checks at the caches. The actor does not wait for them, or it could revoke nothing while a cache is
 * paused. They are judged between its steps, when the checker knows of every call that it has made.
 */
export class CacheChecks {
  readonly #unjudged = [];
  readonly #waiting = new Set();

  constructor(
    private readonly caches,
    private readonly checker,
  ) {}

  get areMade() {
    return this.caches.servers.length > 0;
  }

  at(cache, sessions) {
    return Promise.all(sessions.map((session) => this.#check(cache, session)));
  }

  /** Also at a cache that is paused or cut off. */
  everywhere(sessions) {
    for (const cache of this.caches.servers) {
      const checking = this.at(cache, sessions).then(() => this.#waiting.delete(checking));
      this.#waiting.add(checking);
    }
  }

  judge() {
    for (const [session, call, response] of this.#unjudged.splice(0))
      this.checker.presentedToCache(session, call, response);
  }

  async finish() {
    await Promise.all(this.#waiting);
    this.judge();
  }

  async #check(cache, session) {
    const request = { token: session.tokens.accessToken, device: deviceOf(session) };
    const result = await this.caches.ask(cache, 'check at a cache', (client) => client.verify(request));
    this.#unjudged.push([session, ...result]);
  }
}
