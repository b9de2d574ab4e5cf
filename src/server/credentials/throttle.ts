import { HufuError } from '../../protocol/errors.js';
import { networkOf } from '../../runtime/addresses.js';
import { type Clock, HOUR, MINUTE, SECOND } from '../../runtime/clock.js';
import type { Count, Counters } from './counters.js';

export interface ThrottleLimits {
  userAddress: number;
  address: number;
  user: number;
  registration: number;
}

export interface Guess {
  /** The user's id, or for an unknown account something that every spelling of it shares. */
  subject: string;
  address: string;
  /** The addresses of the user's live sessions. Asked only once the user's own limit is reached. */
  homeAddresses(): Promise<string[]>;
}

interface Bucket {
  key: string;
  limit: number;
  window: number;
  sparesHome?: true;
}

export class Throttle {
  /** Failures on their way to the store. A read on another connection could overtake them. */
  readonly #counting = new Set<Promise<unknown>>();

  constructor(
    private readonly counters: Counters,
    private readonly limits: ThrottleLimits,
    private readonly clock: Clock,
  ) {}

  /**
   * Runs a password check, unless too many have failed. Only failures count, so any number of right passwords may
   * arrive at once. The limits are looked at again afterwards: a burst of guesses that all got in before the first
   * was counted learns no more than guesses made in turn.
   */
  async guard<T>(guess: Guess, attempt: () => Promise<T | 'wrong'>): Promise<T | 'wrong'> {
    const network = networkOf(guess.address);
    const own = { key: `${guess.subject}@${network}`, limit: this.limits.userAddress, window: 15 * MINUTE };
    const buckets: Bucket[] = [
      own,
      { key: `@${network}`, limit: this.limits.address, window: 15 * MINUTE },
      { key: guess.subject, limit: this.limits.user, window: HOUR, sparesHome: true },
    ];
    const read = () => this.counters.read(buckets.map(({ key }) => key));

    await this.#refuseIfFull(guess, buckets, await read());
    const outcome = await attempt();
    if (outcome === 'wrong') {
      const counts = await this.#countFailure(buckets);
      await this.#refuseIfFull(
        guess,
        buckets,
        counts.map(({ count, until }) => ({ count: count - 1, until })),
      );
    } else {
      await Promise.allSettled(this.#counting);
      const counts = await read();
      await this.#refuseIfFull(guess, buckets, counts);
      if (counts[0]) await this.counters.reset(own.key);
    }
    return outcome;
  }

  async countRegistration(address: string): Promise<void> {
    const { count, until } = await this.counters.hit(`register@${networkOf(address)}`, HOUR, this.clock());
    if (count > this.limits.registration) throw this.#limited(until);
  }

  #countFailure(buckets: Bucket[]): Promise<Count[]> {
    const counting = Promise.all(buckets.map(({ key, window }) => this.counters.hit(key, window, this.clock())));
    this.#counting.add(counting);
    return counting.finally(() => this.#counting.delete(counting));
  }

  async #refuseIfFull(guess: Guess, buckets: Bucket[], counts: (Count | undefined)[]): Promise<void> {
    let until = 0;
    for (const [index, bucket] of buckets.entries()) {
      const current = counts[index];
      if (!current || current.until <= this.clock() || current.count < bucket.limit) continue;
      // Otherwise a stranger could lock the owner out.
      if (bucket.sparesHome && (await guess.homeAddresses()).map(networkOf).includes(networkOf(guess.address)))
        continue;
      until = Math.max(until, current.until);
    }
    if (until > 0) throw this.#limited(until);
  }

  #limited(until: number): HufuError {
    return new HufuError('RATE_LIMITED', undefined, {
      retryAfter: Math.max(1, Math.ceil((until - this.clock()) / SECOND)),
    });
  }
}
