import type { Cluster, Redis } from 'ioredis';
import { unavailable } from '../errors.js';

export type Command<T> = (client: Redis | Cluster) => Promise<T>;

/** Runs commands where their key lives. Every failure is UNAVAILABLE. */
export interface RedisAccess {
  run<T>(key: string, command: Command<T>): Promise<T>;
  /** A key on each shard, in a stable order. */
  shardKeys(): string[];
}

/** How to find the primaries of a single Redis, of Sentinel or of Cluster. */
export interface Topology {
  /** Those that are connected now. */
  primaries(): Primary[];
  primaryFor(key: string): Primary | undefined;
  /** One hash tag per shard, connected or not. */
  tags(): string[];
  /** The last connection error, to explain a start-up that fails. */
  lastError(): unknown;
  close(): void;
}

/**
 * One connection to one primary. A reconnect makes a new Primary, since what answers then may have lost writes, and
 * no command is ever carried over from one to the next.
 */
export class Primary implements RedisAccess {
  #state: 'new' | 'trusted' | 'lost' = 'new';
  #corked = false;

  constructor(
    private readonly client: Redis,
    /** A hash tag whose keys live on this primary. */
    public tag: string,
    /** Gets a chance to carry out a command that the primary answered with a redirection. */
    private readonly redirect?: <T>(error: Error, command: Command<T>) => Promise<T>,
  ) {}

  /** Whether it is known to hold every journalled change. */
  get trusted(): boolean {
    return this.#state === 'trusted';
  }

  trust(): void {
    if (this.#state === 'new') this.#state = 'trusted';
  }

  lose(): void {
    this.#state = 'lost';
  }

  async run<T>(_key: string, command: Command<T>): Promise<T> {
    try {
      if (this.#state === 'lost') throw new Error('the connection was lost');
      this.#cork();
      return await command(this.client);
    } catch (error) {
      if (!this.redirect) throw unavailable('Redis', error);
      return this.redirect(error as Error, command).catch((cause) => Promise.reject(unavailable('Redis', cause)));
    }
  }

  shardKeys(): string[] {
    return [`{${this.tag}}`];
  }

  /** Sends all commands of this turn of the event loop in one write: pipelining, with no queue to outlive the socket. */
  #cork(): void {
    const { stream, status } = this.client;
    if (this.#corked || status !== 'ready') return;
    this.#corked = true;
    stream.cork();
    setImmediate(() => {
      this.#corked = false;
      stream.uncork();
    });
  }
}
