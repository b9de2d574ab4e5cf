import type { Clock } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import { type Outcome, type Rule, type SessionStore, UPDATE_TIMEOUT, update } from './store.js';

export type Reader = SessionStore['read'];

/** One user's writes take turns within this process, so that only replicas ever compete for a swap. */
export class Writer {
  readonly #lastUpdates = new Map<string, Promise<unknown>>();

  constructor(
    private readonly store: SessionStore,
    private readonly clock: Clock,
  ) {}

  update<T extends Outcome>(userId: string, read: Reader, rule: Rule<T>): Promise<T> {
    const turn = this.#inTurn(userId, read, rule, performance.now() + UPDATE_TIMEOUT);
    return withDeadline(turn, UPDATE_TIMEOUT, 'the session store');
  }

  async #inTurn<T extends Outcome>(userId: string, read: Reader, rule: Rule<T>, deadline: number): Promise<T> {
    // What would write nothing does not queue, or a flood of bad tokens could hold up the user's own refresh.
    if (this.#lastUpdates.has(userId)) {
      const record = (await read(userId))?.record;
      const outcome = rule(record, this.clock());
      if (outcome.record === record) return outcome;
    }
    const swap: SessionStore['swap'] = (previous, next, now) => this.store.swap(previous, next, now);
    const run = () => update({ read, swap }, this.clock, userId, rule, deadline);
    const turn = this.#lastUpdates.get(userId)?.then(run, run) ?? run();
    this.#lastUpdates.set(userId, turn);
    try {
      return await turn;
    } finally {
      if (this.#lastUpdates.get(userId) === turn) this.#lastUpdates.delete(userId);
    }
  }
}
