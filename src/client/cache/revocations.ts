import type {
  CacheTerms,
  Cursor,
  PollRevocationsRequest,
  PollRevocationsResponse,
} from '../../protocol/gen/hufu/auth/v1/auth.js';
import { isUnknownRpc } from '../../protocol/status.js';
import { SECOND } from '../../runtime/clock.js';
import { REAL_TIMING, type Timing } from '../../runtime/timing.js';
import type { CallOptions } from '../channel.js';

export type Poll = (request: PollRevocationsRequest, options: CallOptions) => Promise<PollRevocationsResponse>;

/** What a Verify response knew of its user. */
export interface Stamp {
  userTag: number;
  number: number;
  /** How often everything had been forgotten when it arrived. */
  era: number;
}

/** From the start of one poll to that of the next. */
const INTERVAL = { usual: 200, afterFailure: 250, afterOldServer: 10 * SECOND };
/** A later response would bring a lease that has run out. */
const POLL_TIMEOUT = 600;
const IDLE_AFTER = 5 * SECOND;
const MAX_CHANGES = 20_000;

/** Polls for revocations for as long as somebody needs them, and knows which Verify responses they have outdated. */
export class Revocations {
  #cursor: Cursor | undefined;
  #era = 0;
  /** Every change after this number, up to the cursor, is in `#changes`. */
  #floor = 0;
  /** The number of each user's last change, oldest first. */
  readonly #changes = new Map<number, number>();
  #heardAt = Number.NEGATIVE_INFINITY;
  #leasedUntil = Number.NEGATIVE_INFINITY;
  #wantedAt = Number.NEGATIVE_INFINITY;
  #leaseWantedAt = Number.NEGATIVE_INFINITY;
  #isPolling = false;
  #isStopped = false;

  constructor(
    private readonly poll: Poll,
    readonly timing: Timing = REAL_TIMING,
  ) {}

  /** When the last poll that got a response was sent. Every revocation before that is known. Asking keeps the polls going. */
  heardAt(now: number): number {
    this.#want(now);
    return this.#heardAt;
  }

  /** Keeps renewing the lease for a while. A lease slows down every revocation, so only a cache in use asks for one. */
  wantLease(now: number): void {
    this.#leaseWantedAt = now;
    this.#want(now);
  }

  /** Whether the lease holds. While it does, every revocation whose call has returned is known here. */
  isLeased(now: number): boolean {
    return now < this.#leasedUntil;
  }

  /** Undefined for terms that cannot be compared with what is known here. */
  stampOf({ userTag, applied }: CacheTerms): Stamp | undefined {
    if (!this.#cursor || applied?.epoch !== this.#cursor.epoch) return undefined;
    // A number beyond the cursor may be one that Postgres has lost, and will give to another change.
    return { userTag, number: Math.min(applied.number, this.#cursor.number), era: this.#era };
  }

  /** Whether no later change of the user is known, and none can have been missed. */
  isCurrent({ userTag, number, era }: Stamp): boolean {
    return era === this.#era && number >= (this.#changes.get(userTag) ?? this.#floor);
  }

  /** Whether a change of this very user is known. */
  hasChanged(userTag: number): boolean {
    return this.#changes.has(userTag);
  }

  stop(): void {
    this.#isStopped = true;
    this.#forget(undefined);
  }

  #want(now: number): void {
    this.#wantedAt = now;
    if (!this.#isPolling) void this.#keepPolling();
  }

  async #keepPolling(): Promise<void> {
    const { now, sleep } = this.timing;
    this.#isPolling = true;
    while (!this.#isStopped && now() - this.#wantedAt <= IDLE_AFTER) {
      const sentAt = now();
      const interval = await this.#pollOnce(sentAt);
      await sleep(sentAt + interval - now(), { ref: false });
    }
    this.#isPolling = false;
  }

  /** Gives the interval until the next. */
  async #pollOnce(sentAt: number): Promise<number> {
    const request = { cursor: this.#cursor, withoutLease: sentAt - this.#leaseWantedAt > IDLE_AFTER };
    try {
      const response = await this.poll(request, { timeout: POLL_TIMEOUT });
      this.#learn(response);
      this.#heardAt = sentAt;
      this.#leasedUntil = sentAt + response.leaseMs;
      return INTERVAL.usual;
    } catch (error) {
      if (!isUnknownRpc(error)) return INTERVAL.afterFailure;
      // A server that lacks the RPC revokes without telling anyone.
      this.#forget(undefined);
      return INTERVAL.afterOldServer;
    }
  }

  #learn({ cursor, forgetEverything, changes }: PollRevocationsResponse): void {
    if (forgetEverything) this.#forget(cursor);
    this.#cursor = cursor;
    for (const { userTag, number } of changes) {
      this.#changes.delete(userTag);
      this.#changes.set(userTag, number);
    }
    for (const [userTag, number] of this.#changes) {
      if (this.#changes.size <= MAX_CHANGES) break;
      this.#changes.delete(userTag);
      this.#floor = number;
    }
  }

  #forget(cursor: Cursor | undefined): void {
    this.#cursor = cursor;
    this.#era++;
    this.#floor = cursor?.number ?? 0;
    this.#changes.clear();
  }
}
