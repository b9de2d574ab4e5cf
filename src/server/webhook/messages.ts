import { randomUUID } from 'node:crypto';
import type { UserEvent } from '../events/log.js';

export interface Message {
  /** The same in every attempt, so that the receiver can drop a repeat. */
  id: string;
  body: string;
  /** The position once the receiver has accepted the message. */
  cursor: string;
}

export function eventMessage({ id, type, userId, at, changedFields, cursor }: UserEvent): Message {
  return { id, cursor, body: JSON.stringify({ type, timestamp: at, data: { userId, changedFields } }) };
}

/** Tells the receiver to load all users. `cursor` was read before that load begins, so no change falls in between. */
export function resetMessage(cursor: string, at: Date): Message {
  return { id: randomUUID(), cursor, body: JSON.stringify({ type: 'events.reset', timestamp: at, data: {} }) };
}
