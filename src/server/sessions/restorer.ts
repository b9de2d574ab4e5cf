import { LRUCache } from 'lru-cache';
import { HufuError, unavailable } from '../../protocol/errors.js';
import type { Clock } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Trace } from './record.js';
import { keyOf, knows, type Pointer } from './rules/find.js';
import type { Revocations } from './rules/history.js';
import { missingFrom, refusing, restorable, restore, type Saved } from './rules/restore.js';
import { newVersion, type Page, readIfReadable, type SessionStore, type Stored, UPDATE_TIMEOUT } from './store.js';

/** The sessions that Postgres keeps. Every read sees all that was committed before it was called. */
export interface Archive {
  isReachable(): boolean;
  /** A user's sessions whose rows have no end. */
  saved(userId: string): Promise<Saved[]>;
  revocations(userId: string, sessions: Saved[]): Promise<Revocations>;
  /** Resolves once no revocation of this user that was made before the call is still on its way to the journal. */
  delivered(userId: string, patience: number): Promise<void>;
  /** Why a session that cannot be restored has ended, if it has a row. */
  traceOf(userId: string, token: Pointer): Promise<Trace | undefined>;
  /** The next users who have saved sessions. */
  usersAfter(userId: string): Promise<string[]>;
}

export const RESTORE_OUTCOMES = ['restored', 'ended', 'unavailable', 'busy'] as const;
export type RestoreOutcome = (typeof RESTORE_OUTCOMES)[number];

export interface RestorerOptions {
  store: SessionStore;
  archive: Archive;
  clock: Clock;
  count(outcome: RestoreOutcome): void;
  /** How many users' tokens may wait for Postgres at once. */
  limit?: number;
}

/** A caller is told UNAVAILABLE in time for its own update to say why. */
const TIMEOUT = UPDATE_TIMEOUT - 100;
const MAX_ENDED = 50_000;

/** Reads the store as if it had lost nothing. This is the only code that brings a session back. */
export class Restorer {
  /** By user. */
  readonly #running = new Map<string, Promise<unknown>>();
  /** By token: the sessions that Postgres does not have either. That is final, so it is asked only once. */
  readonly #ended = new LRUCache<string, { trace: Trace | undefined }>({ max: MAX_ENDED });

  constructor(private readonly options: RestorerOptions) {}

  /** The record with every live session of the user. `patience` is for each of the reads of Postgres. */
  readAll(userId: string, patience = TIMEOUT): Promise<Stored | undefined> {
    return withDeadline(this.#restore(userId, performance.now() + TIMEOUT, patience), TIMEOUT, 'Postgres');
  }

  /** A record that can answer for this token. It throws UNAVAILABLE rather than let a live session be refused. */
  async readFor(userId: string, token: Pointer): Promise<Stored | undefined> {
    const { store, clock, count, limit = 1000 } = this.options;
    const key = keyOf(userId, token);
    const deadline = performance.now() + TIMEOUT;
    for (;;) {
      const stored = await store.read(userId);
      if (knows(stored?.record, token, clock()) || (token.kind === 'uuid' && !token.marked)) return stored;
      const ended = this.#ended.get(key);
      if (ended) return { version: '', record: refusing(stored?.record, userId, ended.trace, clock()) };

      // One that is running may have read the rows before this token's was written, so its result is not shared.
      const running = this.#running.get(userId);
      if (!running && this.#running.size >= limit) {
        count('busy');
        throw new HufuError('UNAVAILABLE', 'too many sessions are being restored');
      }
      const turn = running ?? this.#takeTurn(userId, token, key, deadline);
      await withDeadline(turn, deadline - performance.now(), 'Postgres');
      if (performance.now() >= deadline) throw new HufuError('UNAVAILABLE', "the user's sessions are being restored");
    }
  }

  /** Walks the users who have saved sessions, as `SessionStore.scan` walks the store. It restores nothing. */
  async scan(cursor: string, which: 'all' | 'lost'): Promise<Page> {
    const { store, archive, clock } = this.options;
    const userIds = await archive.usersAfter(cursor);
    const pages = userIds.map(async (userId) => {
      const [stored, saved] = await Promise.all([readIfReadable(store, userId), archive.saved(userId)]);
      const kept = which === 'all' && saved.length > 0 ? stored?.record : undefined;
      const missing = missingFrom(stored?.record, saved, clock());
      if (missing.length === 0) return kept ?? [];
      const known = await archive.revocations(userId, missing);
      const sessions = [...(kept?.sessions ?? []), ...restorable(stored?.record, missing, known)];
      return { user: known.user, sessions, traces: kept?.traces ?? [] };
    });
    return { records: (await Promise.all(pages)).flat(), cursor: userIds.at(-1) ?? '' };
  }

  /** Leaves out of a page of the store what `scan` gives in full. */
  async unsaved({ records, cursor }: Page): Promise<Page> {
    const saved = await Promise.all(records.map(({ user }) => this.options.archive.saved(user.id)));
    return { records: records.filter((_, place) => saved[place]?.length === 0), cursor };
  }

  #takeTurn(userId: string, token: Pointer, key: string, deadline: number): Promise<void> {
    const { archive, clock, count } = this.options;
    const search = async () => {
      this.#requirePostgres();
      // The answer is final, and after an outage the token's row may still be waiting for its latest refresh.
      await archive.delivered(userId, deadline - performance.now());
      return this.#restore(userId, deadline, TIMEOUT);
    };
    const turn = search()
      .then(async (stored) => {
        if (knows(stored?.record, token, clock())) return;
        this.#ended.set(key, { trace: await archive.traceOf(userId, token) });
        count('ended');
      })
      .catch((error) => {
        count('unavailable');
        throw error;
      })
      .finally(() => this.#running.delete(userId));
    this.#running.set(userId, turn);
    return turn;
  }

  #requirePostgres(): void {
    if (this.options.archive.isReachable()) return;
    throw unavailable('Postgres', new Error('it may have sessions that Redis has lost'));
  }

  /** In each round the record is read first and Postgres after it, which is what `restore` relies on. */
  async #restore(userId: string, deadline: number, patience: number): Promise<Stored | undefined> {
    const { store, archive, clock, count } = this.options;
    const ask = <T>(read: Promise<T>) => withDeadline(read, patience, 'Postgres');
    let stored = await store.read(userId);
    while (performance.now() < deadline) {
      this.#requirePostgres();
      const missing = missingFrom(stored?.record, await ask(archive.saved(userId)), clock());
      if (missing.length === 0) return stored;
      await archive.delivered(userId, deadline - performance.now());
      const known = await ask(archive.revocations(userId, missing));
      const sessions = restorable(stored?.record, missing, known);
      if (sessions.length === 0) return stored;

      const now = clock();
      const { record, isDone } = restore(stored?.record, sessions, known, now);
      const next = { version: newVersion(), record };
      const swapped = await store.swap(stored, next, now);
      if (swapped && isDone) {
        count('restored');
        return next;
      }
      stored = swapped ? next : await store.read(userId);
    }
    throw new HufuError('UNAVAILABLE', "the user's sessions are being restored");
  }
}
