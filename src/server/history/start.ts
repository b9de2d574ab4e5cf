import { SECOND } from '../../runtime/clock.js';
import { withDeadline } from '../../runtime/deadline.js';
import type { Resources } from '../../runtime/lifecycle.js';
import type { Logger } from '../../runtime/logger.js';
import { repeat } from '../../runtime/repeat.js';
import type { Database } from '../database/database.js';
import type { HistoryFollower } from './follower.js';
import { checkIn, type Progress, readProgress, restartSweep } from './progress.js';
import type { HistoryQueue } from './queue.js';

const FINAL_FLUSH_TIMEOUT = 5 * SECOND;

export interface HistoryWork {
  database: Database;
  queue: HistoryQueue;
  follower: HistoryFollower;
  durable: boolean;
  logger: Logger;
  resources: Resources;
}

/** Begins the background work. It returns a reader of the progress that was last seen. */
export function startHistory(work: HistoryWork, first: Progress): () => Progress {
  const { database, queue, follower, durable, logger, resources } = work;
  const { db, bulk } = database;
  let progress = first;

  async function flush(): Promise<void> {
    await queue.flush();
    if (!queue.overflowed) return;
    await restartSweep(bulk);
    queue.overflowed = false;
  }

  const tasks = [
    repeat('writing the history', 200, logger, flush),
    repeat('checking in with the history', SECOND, logger, async () => {
      progress = await checkIn(db, durable);
    }),
    repeat('noting the ends of sessions', SECOND, logger, async (signal) => {
      if (progress.behind > 0) await follower.followJournal(await readProgress(db), signal);
      if (progress.hasUnread) await follower.followEarlierRelease(signal);
    }),
    repeat('sweeping the sessions', 200, logger, async (signal) => {
      if (progress.sweep === null && progress.settling === null) return;
      await follower.walk(signal);
      progress = await readProgress(db);
    }),
  ];
  resources.defer(async () => {
    const finished = Promise.all(tasks.map(({ stop }) => stop())).then(flush);
    await withDeadline(finished, FINAL_FLUSH_TIMEOUT, 'Postgres').catch((error) => {
      if (queue.length > 0) logger.error({ error, sessions: queue.length }, 'refreshes did not reach the history');
    });
  });
  return () => progress;
}
