import { createHmac, randomUUID, timingSafeEqual } from 'node:crypto';
import type { RotatingKeys } from './keys.js';

const MARK_DIGITS = 8;

/**
 * Makes the UUIDs that refresh a session. Their last 32 bits are a MAC of the rest, so that a logout can tell one that
 * the store has lost from one that a stranger made up, and only the first reaches the journal. The mark grants nothing.
 */
export class Uuids {
  constructor(private readonly keys: RotatingKeys) {}

  issue(userId: string): string {
    return marked(this.keys[0], userId, randomUUID());
  }

  /** `uuid` is well formed and in lower case. */
  wasIssued(userId: string, uuid: string): boolean {
    return this.keys.some((key) => timingSafeEqual(Buffer.from(marked(key, userId, uuid)), Buffer.from(uuid)));
  }
}

function marked(key: Buffer, userId: string, uuid: string): string {
  const random = uuid.slice(0, -MARK_DIGITS);
  return random + createHmac('sha256', key).update(`${random}${userId}`).digest('hex').slice(0, MARK_DIGITS);
}
