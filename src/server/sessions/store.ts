import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { HufuError, hasReason } from '../../protocol/errors.js';
import type { Clock } from '../../runtime/clock.js';
import { rootMessage } from '../../runtime/logger.js';
import type { Session, SessionRecord } from './record.js';
import { applyChange, type Change, prune } from './rules/end.js';

export interface Stored {
  version: string;
  record: SessionRecord;
}

/** Keeps records and knows no rule. Every method fails with UNAVAILABLE rather than hang. */
export interface SessionStore {
  read(userId: string): Promise<Stored | undefined>;
  /** The record with nothing in it but this session or its trace: all that Verify needs. */
  readOne(userId: string, sessionId: string): Promise<SessionRecord | undefined>;
  /**
   * Stores `next` if the record is still `previous`, or is `next` already. The record expires with its last session
   * or trace, so an empty one is deleted.
   */
  swap(previous: Stored | undefined, next: Stored, now: number): Promise<boolean>;
  /** What the session's legacy access key holds, in a store that keeps such keys. */
  readCopy?(userId: string, session: Session): Promise<string | undefined>;
  /** Walks all records. The first cursor is '', as is the one after the last page. */
  scan(cursor: string): Promise<Page>;
}

export interface Page {
  records: SessionRecord[];
  cursor: string;
}

/** A refresh may have waited half a second for Postgres before, and its caller is promised a response within 2 s. */
export const UPDATE_TIMEOUT = 1400;

export const newVersion = () => randomUUID().slice(-17);

export interface Outcome {
  record: SessionRecord | undefined;
}

export type Rule<T> = (record: SessionRecord | undefined, now: number) => T;

/** Applies a rule atomically: read, decide, swap, and on losing the swap wait a moment and decide again. */
export async function update<T extends Outcome>(
  store: Pick<SessionStore, 'read' | 'swap'>,
  clock: Clock,
  userId: string,
  rule: Rule<T>,
  deadline = performance.now() + UPDATE_TIMEOUT,
): Promise<T> {
  for (let attempt = 1; performance.now() < deadline; attempt++) {
    const stored = await store.read(userId);
    const now = clock();
    const outcome = rule(stored?.record, now);
    if (!outcome.record || outcome.record === stored?.record) return outcome;
    // The caller has been told UNAVAILABLE by now, and must not find its token rotated.
    if (performance.now() >= deadline) break;
    if (await store.swap(stored, { version: newVersion(), record: prune(outcome.record, now) }, now)) return outcome;
    await sleep(Math.random() * Math.min(2 ** attempt, 50));
  }
  throw new HufuError('UNAVAILABLE', "the user's sessions are busy");
}

/** The rule that applies a change. It never creates a record. */
export function changing(change: Change): Rule<Outcome> {
  return (record, now) => ({ record: record && applyChange(record, change, now) });
}

/** Whether a failure is the fault of one record, which verifies no token and must not hold up all the others. */
export function isUnreadable(error: unknown): boolean {
  return !hasReason(error, 'UNAVAILABLE') || rootMessage(error).startsWith('WRONGTYPE');
}

export function readIfReadable(store: Pick<SessionStore, 'read'>, userId: string): Promise<Stored | undefined> {
  return store.read(userId).catch((error) => (isUnreadable(error) ? undefined : Promise.reject(error)));
}
