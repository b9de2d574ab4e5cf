// The work that a server does for the session history in the background, which must not fall into another round.
import { setTimeout as sleep } from 'node:timers/promises';
import { query } from '../stores.js';
import { readSeries } from './metrics.js';

const PATIENCE = 15 * 60_000;
/** The server's own gauge for this can be a second old. */
const BEHIND = "select from history_progress, counters where name = 'journal' and applied < value";

/** Ends the sweep of a running server. Most sessions then have no row. */
export const skipSweep = (url) => query(url, 'update history_progress set sweep = null');

async function isBusy({ server, url }) {
  const gauges = await readSeries(server, 'hufu_history_(?:sweeping|queued)');
  // An earlier release has no history.
  if (gauges.length === 0) return false;
  return gauges.some(Boolean) || (await query(url, BEHIND)).length > 0;
}

/** Waits until the sweep is done, and the history has taken every refresh and every journal entry. */
export async function whenHistoryIsIdle(deployment) {
  for (const deadline = performance.now() + PATIENCE; await isBusy(deployment); await sleep(200)) {
    if (performance.now() > deadline) throw new Error('the session history has not caught up');
  }
}
