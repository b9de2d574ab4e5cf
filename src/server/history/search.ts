import { sql } from 'kysely';
import type { Sql } from '../database/schema.js';
import type { Row } from './rows.js';

export interface HistoryQuery {
  userId: string;
  sessionId?: string | undefined;
  /** The last session of the page before. */
  before?: { createdAt: Date; id: string } | undefined;
  limit: number;
}

/** The newest login first. */
export function searchHistory(db: Sql, { userId, sessionId, before, limit }: HistoryQuery): Promise<Row[]> {
  let query = db.selectFrom('session_history').selectAll().where('user_id', '=', userId);
  if (sessionId) query = query.where('id', '=', sessionId);
  if (before) query = query.where(sql<boolean>`(created_at, id) < (${before.createdAt}::timestamptz, ${before.id})`);
  return query.orderBy('created_at', 'desc').orderBy('id', 'desc').limit(limit).execute();
}
