import { HufuError } from '../../protocol/errors.js';
import { SECOND } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Timing } from '../../runtime/timing.js';
import { EVERYONE } from '../sessions/rules/end.js';
import { MAX_QUEUED } from './redis-state.js';

/** The queues of the journal, one on each primary. */
export interface Queues {
  shards(): string[];
  /** It throws if no primary can be used for this user. */
  shardOf(userId: string): string;
  /** `life` changes whenever the queue may have lost entries. The read begins after the call. */
  inspect(shard: string): Promise<{ life: string; length: number }>;
  add(shard: string, entry: string): Promise<unknown>;
}

export interface KeeperOptions {
  queues: Queues;
  isReachable(): boolean;
  insert(entries: string[]): Promise<void>;
  timing: Timing;
}

/** How long after a loss, or after an outage of Postgres, every server has had five turns to hand in what it keeps. */
const HOLD = SECOND;
/** A connection from before an outage may hang, and the next turn gets another. */
const INSERT_PATIENCE = 400;
const PAGE = 500;
const POLL = 50;

/**
 * A revocation that is queued in Redis while Postgres is down would die with Redis, and its session be restored. So the
 * server that queued it keeps it too, and no session is restored while some server may have one to hand in.
 */
export class Keeper {
  /** The user of each entry. */
  readonly #kept = new Map<string, string>();
  /** Those of them that may be missing from their queue. */
  readonly #toQueue = new Set<string>();
  /** By shard. */
  readonly #lives = new Map<string, { life: string; since: number }>();
  #downAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: KeeperOptions) {}

  get length(): number {
    return this.#kept.size;
  }

  keep(userId: string, entry: string): void {
    if (this.#kept.size >= MAX_QUEUED) return;
    this.#kept.set(entry, userId);
    this.#toQueue.add(entry);
  }

  /** Writes what is kept to Postgres. The queue may deliver it as well, and an entry does no harm twice. */
  async deliver(): Promise<void> {
    for (const entries = [...this.#kept.keys()]; entries.length > 0; ) {
      const page = entries.splice(0, PAGE);
      const inserting = this.options.insert(page).then(() => {
        for (const entry of page) this.#kept.delete(entry);
      });
      await withDeadline(inserting, INSERT_PATIENCE, 'Postgres');
    }
  }

  /** Notices losses and outages, and puts back in each queue what it may have lost. */
  async watch(): Promise<void> {
    const { queues, isReachable, timing } = this.options;
    if (!isReachable()) this.#downAt = timing.now();
    await Promise.allSettled(queues.shards().map((shard) => this.#inspect(shard)));
    await Promise.all(
      [...this.#toQueue].map(async (entry) => {
        const userId = this.#kept.get(entry);
        // First, so that a loss during the write puts it back.
        this.#toQueue.delete(entry);
        try {
          if (userId !== undefined) await queues.add(queues.shardOf(userId), entry);
        } catch {
          this.#toQueue.add(entry);
        }
      }),
    );
  }

  /** Resolves once the journal has every revocation of this user that was made before the call. */
  async delivered(userId: string, patience: number): Promise<void> {
    const { queues, timing } = this.options;
    for (const deadline = timing.now() + patience; timing.now() < deadline; await timing.sleep(POLL)) {
      const shards = new Set([queues.shardOf(userId), queues.shardOf(EVERYONE)]);
      const found = await Promise.all([...shards].map((shard) => this.#inspect(shard)));
      const clearAt = Math.max(this.#downAt, ...found.map(({ since }) => since)) + HOLD;
      if (this.#kept.size === 0 && found.every(({ length }) => length === 0) && timing.now() >= clearAt) return;
    }
    throw new HufuError('UNAVAILABLE', 'sessions are restored once the queued revocations have reached Postgres');
  }

  async #inspect(shard: string): Promise<{ since: number; length: number }> {
    const { life, length } = await this.options.queues.inspect(shard);
    const known = this.#lives.get(shard);
    if (known?.life === life) return { since: known.since, length };
    const since = this.options.timing.now();
    this.#lives.set(shard, { life, since });
    for (const entry of this.#kept.keys()) this.#toQueue.add(entry);
    return { since, length };
  }
}
