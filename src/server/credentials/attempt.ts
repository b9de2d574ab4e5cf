import type { Actor } from '../access/actor.js';
import { ALL_AUTHORITY } from '../access/authority.js';
import type { Origin } from '../audit/entries.js';
import type { Waiter } from '../passwords/hash-queue.js';
import type { Device } from '../sessions/record.js';
import type { Requester } from '../sessions/sessions.js';

/** The request in which somebody proves who they are. */
export interface Attempt extends Requester, Waiter {
  readonly origin: Origin;
  device(): Device;
}

/** Users may always change their own account, whatever this replica knows of their roles. */
export function asOwner(attempt: Attempt): Actor {
  return { authority: ALL_AUTHORITY, origin: attempt.origin, requester: attempt };
}
