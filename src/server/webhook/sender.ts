import { setTimeout as sleep } from 'node:timers/promises';
import { tolerate } from '../../protocol/errors.js';
import { type Clock, MINUTE, SECOND } from '../../runtime/clock.js';
import type { Logger } from '../../runtime/logger.js';
import type { Timing } from '../../runtime/timing.js';
import type { Sql } from '../database/schema.js';
import { latestCursor, readEvents } from '../events/log.js';
import { LEASE_TIME, Lease, type Position } from './lease.js';
import { eventMessage, type Message, resetMessage } from './messages.js';
import { type Outcome, POST_TIMEOUT, type Receiver } from './receiver.js';

export interface SenderParts {
  db: Sql;
  receiver: Receiver;
  clock: Clock;
  timing: Timing;
  logger: Logger;
  count(outcome: Outcome): void;
}

/** The position is saved after each page, so a crash repeats at most this many posts. */
const PAGE = 200;
/** A post starts only this soon after a renewal, so that it ends well before the lease does. */
const TURN = (LEASE_TIME - POST_TIMEOUT) / 3;
const MAX_BACKOFF = MINUTE;
const MAX_RETRY_AFTER = 10 * MINUTE;

/** What a server knows while it holds the lease. */
interface Term {
  position: Position;
  /** When the last renewal was sent, in elapsed time. */
  renewedAt: number;
  /** Kept between attempts, so that they have one id. */
  reset?: Message;
  failures: number;
  retryAt: number;
}

/** Posts the events while this server holds the lease. It posts none before the receiver has accepted the one before. */
export class Sender {
  readonly #lease: Lease;
  #term: Term | undefined;

  constructor(private readonly parts: SenderParts) {
    this.#lease = new Lease(parts.db, parts.clock);
  }

  /** Posts until nothing is left, a post fails, or another server has the lease. */
  async run(signal: AbortSignal): Promise<void> {
    this.#term ??= await this.#takeOver(signal);
    const term = this.#term;
    if (!term || (this.#isTurnOver(term) && !(await this.#renew(term)))) return;

    while (!signal.aborted && this.parts.clock() >= term.retryAt) {
      const messages = await this.#waiting(term);
      if (messages.length === 0) return;
      for (const message of messages) {
        if (this.#isTurnOver(term) || !(await this.#post(term, message, signal))) break;
      }
      if (!(await this.#renew(term))) return;
    }
  }

  async release(): Promise<void> {
    if (this.#term) await this.#lease.release(this.#term.position);
  }

  async #takeOver(signal: AbortSignal): Promise<Term | undefined> {
    const position = await this.#lease.take().catch(async (error) => {
      // After an outage of Postgres the last holder goes first, since only it can continue without a reset.
      await sleep(TURN, undefined, { signal });
      throw error;
    });
    if (position === undefined) return undefined;
    this.parts.logger.info('this server now posts to the webhook');
    return { position, renewedAt: Number.NEGATIVE_INFINITY, failures: 0, retryAt: 0 };
  }

  #isTurnOver(term: Term): boolean {
    return this.parts.timing.now() - term.renewedAt > TURN;
  }

  async #renew(term: Term): Promise<boolean> {
    const askedAt = this.parts.timing.now();
    if (await this.#lease.renew(term.position)) {
      term.renewedAt = askedAt;
      return true;
    }
    // Postgres may have lost this server's whole term, and then nobody else knows that the receiver is ahead of it.
    const isLost =
      term.position !== null &&
      !(await readEvents(this.parts.db, term.position, 1).catch(tolerate('FAILED_PRECONDITION')));
    if (isLost) await this.#lease.reset();
    this.#term = undefined;
    this.parts.logger.warn('this server has lost the lease of the webhook');
    return false;
  }

  /** It reads from the position in memory, which shows a loss that the stored one would not. */
  async #waiting(term: Term): Promise<Message[]> {
    const { db, clock, logger } = this.parts;
    if (term.position !== null) {
      const page = await readEvents(db, term.position, PAGE).catch(tolerate('FAILED_PRECONDITION'));
      if (page?.events.length === 0) term.position = page.cursor;
      if (page) return page.events.map(eventMessage);
      term.position = null;
    }
    if (!term.reset) {
      term.reset = resetMessage(await latestCursor(db), new Date(clock()));
      logger.warn("the webhook's position is new, expired or lost, so the receiver is sent events.reset");
    }
    return [term.reset];
  }

  async #post(term: Term, message: Message, signal: AbortSignal): Promise<boolean> {
    const { receiver, clock, logger, count } = this.parts;
    const { outcome, detail, retryAfter = 0 } = await receiver.post(message, signal);
    if (outcome === 'delivered') {
      count(outcome);
      if (term.failures > 0) logger.info('the webhook accepts posts again');
      term.position = message.cursor;
      term.reset = undefined;
      term.failures = 0;
      return true;
    }
    if (signal.aborted) return false;
    count(outcome);
    const backoff = Math.min(SECOND * 2 ** term.failures++, MAX_BACKOFF);
    const wait = Math.max(backoff, Math.min(retryAfter, MAX_RETRY_AFTER));
    term.retryAt = clock() + wait;
    logger.warn({ id: message.id, outcome, detail, retryInSeconds: wait / SECOND }, 'a post to the webhook failed');
    return false;
  }
}
