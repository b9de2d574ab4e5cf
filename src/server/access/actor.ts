import type { Author } from '../audit/commit.js';
import type { Authority } from './authority.js';

/** Who asks for a change, and what they hold. */
export interface Actor extends Author {
  authority: Authority;
  /** Unless it is an API key. */
  userId?: string | undefined;
}
