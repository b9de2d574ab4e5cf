import pg from 'pg';
import { unavailable } from '../../protocol/errors.js';
import { withDeadline } from '../../runtime/deadline.js';
import { withAdvice } from './advice.js';

interface Waiter {
  resolve(client: pg.Client): void;
  reject(error: unknown): void;
}

/**
 * Up to `size` connections, made in the background and kept. A caller takes whichever is free first. The driver's own
 * pool ties a caller to the connection that it asked for, and so fails callers for as long as connecting is slow.
 */
export class Pool {
  /** Connecting, idle or in use. */
  readonly #all = new Set<pg.Client>();
  readonly #connected = new Set<pg.Client>();
  readonly #waiters = new Set<Waiter>();
  #idle: pg.Client[] = [];
  #connectError: unknown;
  #onDrained: (() => void) | undefined;

  constructor(
    private readonly config: pg.ClientConfig,
    private readonly size: number,
  ) {}

  /** The caller passes the connection to `release` or `discard`. */
  async acquire(timeout: number): Promise<pg.Client> {
    const idle = this.#idle.pop();
    if (idle) return idle;
    const waiter = {} as Waiter;
    const turn = new Promise<pg.Client>((resolve, reject) =>
      this.#waiters.add(Object.assign(waiter, { resolve, reject })),
    );
    void this.#grow();
    try {
      return await withDeadline(turn, timeout, 'Postgres');
    } catch {
      this.#waiters.delete(waiter);
      throw unavailable('Postgres', this.#connectError ?? new Error(`no connection was free within ${timeout} ms`));
    }
  }

  release(client: pg.Client): void {
    if (!this.#connected.has(client)) return;
    const [waiter] = this.#waiters;
    if (waiter) {
      this.#waiters.delete(waiter);
      waiter.resolve(client);
    } else if (this.#onDrained) this.discard(client);
    else this.#idle.push(client);
  }

  discard(client: pg.Client): void {
    if (this.#remove(client) && this.#waiters.size > 0) void this.#grow();
  }

  discardIdle(): void {
    for (const client of this.#idle) this.discard(client);
  }

  /** Gives the connections in use `timeout` to finish, since a frozen Postgres must not hold up a shutdown. */
  async close(timeout: number): Promise<void> {
    const drained = new Promise<void>((resolve) => {
      this.#onDrained = resolve;
    });
    this.discardIdle();
    if (this.#connected.size > 0) await withDeadline(drained, timeout, 'Postgres').catch(() => {});
    for (const client of this.#all) this.#remove(client);
    this.#refuseWaiters(new Error('the connections are closed'));
  }

  async #grow(): Promise<void> {
    if (this.#all.size >= this.size || this.#onDrained) return;
    let client: pg.Client | undefined;
    try {
      // This reads the certificate files, and can throw too.
      const created = new pg.Client(this.config);
      client = created.on('error', () => this.discard(created));
      this.#all.add(client);
      await client.connect();
    } catch (error) {
      if (client) this.#remove(client);
      this.#connectError = withAdvice(error);
      // A Postgres that admits no more connections still serves those that it has.
      if (this.#connected.size === 0) this.#refuseWaiters(this.#connectError);
      return;
    }
    if (!this.#all.has(client)) return;
    this.#connectError = undefined;
    this.#connected.add(client);
    this.release(client);
  }

  #remove(client: pg.Client): boolean {
    if (!this.#all.delete(client)) return false;
    this.#connected.delete(client);
    this.#idle = this.#idle.filter((other) => other !== client);
    // Says goodbye, but does not wait for a peer that may be gone.
    void client.end();
    client.connection.stream.destroy();
    if (this.#connected.size === 0) this.#onDrained?.();
    return true;
  }

  #refuseWaiters(error: unknown): void {
    for (const waiter of this.#waiters) waiter.reject(error);
    this.#waiters.clear();
  }
}
