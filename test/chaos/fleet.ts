import { isUnanswered } from './calls.js';

/** Spreads calls over the servers, and times them. */
export class Fleet {
  /** By server: when each call that is under way began, oldest first. */
  readonly #waiting = new Map();
  /** By server and kind: when the latest call that succeeded began. */
  readonly #succeeded = new Map<string, number>();
  /** Those whose latest Verify got no response. */
  readonly #failing = new Set();

  constructor(readonly servers) {
    for (const server of servers) this.#waiting.set(server, new Set());
  }

  /** The servers to verify on. Among many users some write is always slow, so only a slow Verify counts here. */
  verifying(random, patience) {
    return this.#willing(random, 0.03, patience, ({ kind }) => kind === 'verify');
  }

  choose(random, share = 0.03) {
    return random.pick(this.#willing(random, share)) ?? random.pick(this.servers);
  }

  /** One that hangs or fails keeps only a share of its calls, or every client would wait for it and none test the rest. */
  #willing(random, share, patience = 250, counts = (_call) => true) {
    return this.servers.filter((server) => {
      const oldest = find(this.#waiting.get(server), counts);
      const ailing = this.#failing.has(server) || (oldest && performance.now() - oldest.started > patience);
      return !ailing || random.chance(share);
    });
  }

  /** Returns the call, and its response if it succeeded. */
  async ask(server, kind, send, note = '', call = begin()) {
    Object.assign(call, { kind, note, server: server.name });
    this.#waiting.get(server).add(call);
    try {
      const response = await send(server.client);
      this.#succeeded.set(`${server.name} ${kind}`, call.started);
      return [Object.assign(call, { reason: 'OK' }), response];
    } catch (error) {
      if (!error.reason) throw error;
      return [Object.assign(call, { reason: error.reason, message: error.message })];
    } finally {
      call.ended = performance.now();
      this.#waiting.get(server).delete(call);
      if (kind === 'verify') this.#failing[isUnanswered(call) ? 'add' : 'delete'](server);
    }
  }

  /** Whether every server has done each of these kinds of work since then. */
  servesSince(time, kinds) {
    return this.servers.every(({ name }) => kinds.every((kind) => this.#succeeded.get(`${name} ${kind}`) > time));
  }
}

function find(calls, matches) {
  for (const call of calls) if (matches(call)) return call;
}

/** A call that starts now, and has no response yet. */
export const begin = () => ({ started: performance.now(), ended: Number.POSITIVE_INFINITY, reason: 'UNAVAILABLE' });
