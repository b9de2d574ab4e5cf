import { tolerate } from '../../protocol/errors.js';
import type { Restorer } from './restorer.js';
import { applyChange, type Change } from './rules/end.js';
import type { Sessions } from './sessions.js';
import type { Page } from './store.js';

/** Starts the cursors of the second leg. The first leg's are ids of users, which have no colon. */
const SECOND_LEG = 'then:';

/** Walks all live sessions. If they are durable, it takes two legs: the users who have rows, and then the store. */
export async function scanSessions({ store, restorer }: Sessions, cursor: string, revoking: boolean): Promise<Page> {
  if (!restorer) return store.scan(cursor);
  if (!cursor.startsWith(SECOND_LEG)) {
    const page = await (revoking ? lostIfKnown(restorer, cursor) : restorer.scan(cursor, 'all'));
    return { ...page, cursor: page.cursor || SECOND_LEG };
  }
  const stored = await store.scan(cursor.slice(SECOND_LEG.length));
  const page = revoking ? stored : await restorer.unsaved(stored);
  return { ...page, cursor: page.cursor && SECOND_LEG + page.cursor };
}

/** A revocation works without Postgres, because its journal entry covers the rows. */
async function lostIfKnown(restorer: Restorer, cursor: string): Promise<Page> {
  return (await restorer.scan(cursor, 'lost').catch(tolerate('UNAVAILABLE'))) ?? { records: [], cursor: '' };
}

/**
 * Applies a change for everyone to one page of the store, and gives the next cursor. A revocation needs this once the
 * change is in the journal: until then, a session could be restored behind the revocation's walk (guarantee 1).
 */
export async function endRestored(sessions: Sessions, change: Change, cursor: string): Promise<string> {
  const page = await sessions.store.scan(cursor);
  const covered = page.records.filter((record) => applyChange(record, change, 0) !== record);
  await Promise.all(covered.map(({ user }) => sessions.apply({ ...change, userId: user.id })));
  return page.cursor;
}
