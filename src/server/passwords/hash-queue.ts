import { HufuError } from '../../protocol/errors.js';
import { type Clock, SECOND } from '../../runtime/clock.js';

/** Whoever wants a hash. */
export interface Waiter {
  readonly isWaiting: boolean;
  /** When they will stop waiting, by `Date.now()`. */
  readonly deadline?: number;
}

export const PATIENT: Waiter = { isWaiting: true };

const MAX_WAITING = 256;
/** Stands in for a deadline that is later, or missing. */
const PATIENCE = 10 * SECOND;
/** The share of a caller's time that the queue plans with. The rest is for a wrong estimate, and for the stores. */
const PLANNED_SHARE = 0.75;
/**
 * A queue that has not emptied for this long is no burst, and waiting longer gets nobody more answers. It is then kept
 * short: to a time, or to a few turns if hashes are slow. Otherwise callers who hang up without having named a
 * deadline would all do so just as their hash begins.
 */
const OVERLOAD = { after: 5 * SECOND, maxWait: 2 * SECOND, minTurns: 8 };
/** How many chores may wait for an idle thread. */
const MAX_CHORES = 32;
/** No hash takes longer, so a longer time tells of a paused process or of a clock that was set. */
const SLOWEST_HASH = 2 * SECOND;
const SMOOTHING = 1 / 8;

interface Job {
  waiter: Waiter;
  deadline: number;
  start(): Promise<void>;
  refuse(error: HufuError): void;
}

const gone = () => new HufuError('UNAVAILABLE', 'the caller stopped waiting');
const overloaded = () => new HufuError('UNAVAILABLE', 'too many passwords are waiting to be checked');

/** Shares a few threads among hashes, and spends them only on callers who will still be there for the answer. */
export class HashQueue {
  #line: Job[] = [];
  readonly #chores: Job[] = [];
  #running = 0;
  /** A moving average of how long a hash takes. */
  #usual = 0;
  #lineSince = 0;

  constructor(
    private readonly threads: number,
    private readonly now: Clock = Date.now,
  ) {}

  get waiting(): number {
    return this.#line.length;
  }

  /** In order of arrival. Refuses at once a caller whose turn would come too late. */
  run<T>(waiter: Waiter, work: () => Promise<T>): Promise<T> {
    return this.#submit(waiter, this.#deadlineOf(waiter), work, (job) => {
      if (this.#hasRoomFor(job) || (this.#dropGone() && this.#hasRoomFor(job))) this.#line.push(job);
      else job.refuse(overloaded());
    });
  }

  /** For the second hash of a call. Refusing it would waste the first. */
  runNext<T>(waiter: Waiter, work: () => Promise<T>): Promise<T> {
    return this.#submit(waiter, this.#deadlineOf(waiter), work, (job) => this.#line.unshift(job));
  }

  /**
   * For work that nobody waits for. It is never refused, and takes only an idle thread. If too many chores gather, the
   * oldest joins the end of the line, so they get done under any load, and overtake nobody.
   */
  runChore<T>(work: () => Promise<T>): Promise<T> {
    return this.#submit(PATIENT, Number.POSITIVE_INFINITY, work, (job) => {
      if (this.#chores.push(job) > MAX_CHORES) this.#line.push(...this.#chores.splice(0, 1));
    });
  }

  #deadlineOf(waiter: Waiter): number {
    return Math.min(waiter.deadline ?? Number.POSITIVE_INFINITY, this.now() + PATIENCE);
  }

  #submit<T>(waiter: Waiter, deadline: number, work: () => Promise<T>, enqueue: (job: Job) => void): Promise<T> {
    if (!waiter.isWaiting) return Promise.reject(gone());
    return new Promise((resolve, refuse) => {
      const job = { waiter, deadline, refuse, start: async () => resolve(await work()) };
      if (this.#line.length === 0) this.#lineSince = this.now();
      // An idle thread asks for no estimate, so one that is too high always gets corrected.
      if (this.#running < this.threads) this.#start(job);
      else enqueue(job);
    });
  }

  #hasRoomFor({ deadline }: Job): boolean {
    const now = this.now();
    const wait = ((this.#line.length + 1) * this.#usual) / this.threads;
    const isLong = wait > Math.max(OVERLOAD.maxWait, OVERLOAD.minTurns * this.#usual);
    if (isLong && now - this.#lineSince > OVERLOAD.after) return false;
    return this.#line.length < MAX_WAITING && wait + this.#usual <= (deadline - now) * PLANNED_SHARE;
  }

  /** Tells whether any caller had gone. */
  #dropGone(): boolean {
    const before = this.#line;
    this.#line = [];
    for (const job of before) {
      if (job.waiter.isWaiting) this.#line.push(job);
      else job.refuse(gone());
    }
    return this.#line.length < before.length;
  }

  #start(job: Job): void {
    const started = this.now();
    this.#running++;
    job
      .start()
      .catch(job.refuse)
      .finally(() => {
        const took = Math.min(Math.max(0, this.now() - started), SLOWEST_HASH);
        this.#usual = this.#usual ? this.#usual + (took - this.#usual) * SMOOTHING : took;
        this.#running--;
        this.#startNext();
      });
  }

  #startNext(): void {
    while (this.#running < this.threads) {
      const job = this.#line.shift() ?? this.#chores.shift();
      if (!job) return;
      if (!job.waiter.isWaiting) job.refuse(gone());
      // Twice, to leave time for a slower hash and for the rest of the call.
      else if (this.now() + 2 * this.#usual > job.deadline) job.refuse(overloaded());
      else this.#start(job);
    }
  }
}
