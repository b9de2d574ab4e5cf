import type { Sql } from '../../server/database/schema.js';
import { readProgress } from '../../server/history/progress.js';
import type { Outcome } from './findings.js';

/** Running servers apply far more than this in a second. */
const FAR_BEHIND = 10_000;

export async function checkHistory(db: Sql, hasRedis: boolean, durable: boolean): Promise<Outcome> {
  const { behind, sweep, interrupted, hasUnread } = await readProgress(db);
  const lagging =
    behind > FAR_BEHIND &&
    `the history is ${behind} journal entries behind; look for "noting the ends of sessions" in a server's log`;
  if (!hasRedis) {
    const note = durable ? ', so HUFU_DURABLE_SESSIONS has no effect' : '';
    return { saw: `Postgres has the sessions and their history${note}`, warnings: [lagging] };
  }
  if (!durable) {
    return { saw: 'losing Redis signs everyone out; HUFU_DURABLE_SESSIONS=true prevents that', warnings: [lagging] };
  }

  const isMixed = interrupted || hasUnread;
  return {
    saw: isMixed || sweep !== null ? undefined : 'sessions are durable, so losing Redis signs nobody out',
    warnings: [
      isMixed &&
        'a server without HUFU_DURABLE_SESSIONS, or of release 0.2.0, has run lately; ' +
          'sessions are durable only once every server has the setting',
      sweep !== null &&
        'not every session has been copied to Postgres yet; keep Redis until the servers have done that',
      lagging,
    ],
  };
}
