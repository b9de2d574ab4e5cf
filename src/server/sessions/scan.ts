import { tolerate } from '../../protocol/errors.js';
import type { Sessions } from './sessions.js';
import type { Page } from './store.js';

/** Starts the cursors of the second leg. A user's id has no colon, and a store's cursor starts with a digit. */
const SECOND_LEG = 'then:';

const NOTHING: Page = { records: [], cursor: '' };

/**
 * Walks all live sessions in two legs: those in the store, and those that it has lost and can get back. A session can
 * be restored meanwhile. So a revocation takes the lost ones first and misses none, while a list has results at once.
 * A revocation also works without Postgres, because its journal entry covers the rows.
 */
export async function scanSessions({ store, restorer }: Sessions, cursor: string, revoking: boolean): Promise<Page> {
  if (!restorer) return store.scan(cursor);
  const isSecond = cursor.startsWith(SECOND_LEG);
  const from = isSecond ? cursor.slice(SECOND_LEG.length) : cursor;
  const reading = isSecond === revoking ? store.scan(from) : restorer.scan(from);
  const page = revoking && !isSecond ? ((await reading.catch(tolerate('UNAVAILABLE'))) ?? NOTHING) : await reading;
  if (isSecond) return { ...page, cursor: page.cursor && SECOND_LEG + page.cursor };
  return { ...page, cursor: page.cursor || SECOND_LEG };
}
