import { invalid } from '../../protocol/errors.js';
import type { ListEventsRequest, ListEventsResponse } from '../../protocol/gen/hufu/auth/v1/events.js';
import { latestCursor, readEvents } from '../events/log.js';
import { pageSize } from './admin/paging.js';
import type { Call } from './call.js';

export async function listEvents(request: ListEventsRequest, call: Call): Promise<ListEventsResponse> {
  const { db } = call.core.database;
  const size = pageSize(request);
  if (!request.fromNow) return readEvents(db, request.cursor, size);
  if (request.cursor) throw invalid('from_now', 'malformed', 'cannot be combined with a cursor');
  return { events: [], cursor: await latestCursor(db) };
}
