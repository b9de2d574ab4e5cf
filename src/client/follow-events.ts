import { setTimeout as sleep } from 'node:timers/promises';
import { type HufuError, hasReason } from '../protocol/errors.js';
import type { Event } from '../protocol/gen/hufu/auth/v1/events.js';
import type { Complete } from '../protocol/wire.js';
import type { CallOptions } from './channel.js';
import { checkOptions } from './options.js';

/** A change to a user. */
export type UserEvent = Complete<Event>;

export interface FollowOptions {
  /** The cursor of the last event that you have handled. By default, it starts at the oldest event that is kept. */
  cursor?: string;
  /** Ends the loop, without an error. */
  signal?: AbortSignal;
  /** Is called each time that Hufu is unavailable, before the next try. */
  onUnavailable?(error: HufuError): void;
}

export interface Following {
  /**
   * Yields the events after `cursor` in order, and then waits for more, also through an outage. It ends when `signal`
   * aborts or the client is closed. If events were missed, it throws a `HufuError` with FAILED_PRECONDITION.
   */
  follow(options?: FollowOptions): AsyncGenerator<UserEvent, void, undefined>;
}

type ListEvents = (
  request: { cursor: string; pageSize: number },
  options: CallOptions,
) => Promise<{ events: Event[]; cursor: string }>;

const PAGE = 500;
const IDLE_PAUSE = 500;
const OUTAGE_PAUSE = 1000;

export function createFollowing(listEvents: ListEvents): Following & { stop(): void } {
  const running = new Set<() => void>();
  let isStopped = false;

  async function* follow({ cursor = '', signal: given, onUnavailable }: FollowOptions) {
    if (isStopped || given?.aborted) return;
    const ending = new AbortController();
    const { signal } = ending;
    const end = () => ending.abort();
    const pause = (milliseconds: number) => sleep(milliseconds, undefined, { signal }).catch(() => {});
    running.add(end);
    given?.addEventListener('abort', end);
    try {
      while (!signal.aborted) {
        const page = await listEvents({ cursor, pageSize: PAGE }, { signal }).catch((error) => {
          if (signal.aborted) return;
          if (!hasReason(error, 'UNAVAILABLE')) throw error;
          onUnavailable?.(error);
        });
        if (!page) {
          await pause(OUTAGE_PAUSE);
          continue;
        }
        for (const event of page.events) {
          if (signal.aborted) return;
          yield event as UserEvent;
        }
        cursor = page.cursor;
        if (page.events.length === 0) await pause(IDLE_PAUSE);
      }
    } finally {
      running.delete(end);
      given?.removeEventListener('abort', end);
    }
  }

  return {
    // Not itself a generator, so that a wrong option throws where it is given.
    follow(options = {}) {
      checkOptions(options, ['cursor', 'signal', 'onUnavailable']);
      const { cursor = '', signal, onUnavailable = () => {} } = options;
      if (typeof cursor !== 'string') throw new TypeError('cursor must be a string');
      if (signal && typeof signal.aborted !== 'boolean') throw new TypeError('signal must be an AbortSignal');
      if (typeof onUnavailable !== 'function') throw new TypeError('onUnavailable must be a function');
      return follow(options);
    },
    stop() {
      isStopped = true;
      for (const end of running) end();
    },
  };
}
