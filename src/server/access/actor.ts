import type { Origin } from '../audit/entries.js';
import type { Requester } from '../sessions/sessions.js';
import type { Authority } from './authority.js';

/** Who makes a change. */
export interface Actor {
  authority: Authority;
  /** Unless it is the API key. */
  userId?: string | undefined;
  origin: Origin;
  /** Checked just before the commit, which is abandoned if the requester has stopped waiting. */
  requester?: Requester;
}
