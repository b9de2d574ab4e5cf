import { sql } from 'kysely';
import type { AuditKind } from '../../protocol/audit-kinds.js';
import type { ReasonName } from '../../protocol/errors.js';
import { alongIndexes, leadsWith } from '../database/indexes.js';
import type { Sql } from '../database/schema.js';

/** Where a request came from. */
export interface Origin {
  actor?: string;
  ip?: string;
  platform?: string;
  userAgent?: string;
  requestId?: string;
}

/** It has no field for a token, a password, a fingerprint or an account as typed, which may be a misplaced password. */
export interface AuditEntry extends Origin {
  at: number;
  kind: AuditKind;
  /** Set for a failure. */
  reason?: ReasonName;
  userId?: string;
  sessionId?: string;
  detail?: string;
}

const MAX_DETAIL = 2000;

export async function insertAuditEntries(db: Sql, entries: AuditEntry[]): Promise<void> {
  const rows = entries.map((entry) => [
    new Date(entry.at),
    entry.kind,
    entry.reason ?? '',
    entry.userId ?? '',
    entry.actor ?? '',
    entry.sessionId ?? '',
    entry.ip ?? '',
    entry.platform ?? '',
    entry.userAgent ?? '',
    entry.requestId ?? '',
    (entry.detail ?? '').slice(0, MAX_DETAIL).toWellFormed(),
  ]);
  // One JSON parameter costs the server far less than a placeholder for every value.
  await sql`
    insert into audit_log
      (at, kind, reason, user_id, actor, session_id, ip, platform, user_agent, request_id, detail, in_history)
    select (e->>0)::timestamptz, e->>1, e->>2, e->>3, e->>4, e->>5, e->>6, e->>7, e->>8, e->>9, e->>10, true
    from jsonb_array_elements(${JSON.stringify(rows)}::text::jsonb) as e`.execute(db);
}

export interface AuditQuery {
  userId?: string;
  kind?: string;
  since?: Date;
  until?: Date;
  /** The last entry of the page before. */
  before?: { at: Date; id: string };
  limit: number;
}

/** Newest first. */
export function searchAuditEntries(db: Sql, { userId, kind, since, until, before, limit }: AuditQuery) {
  return alongIndexes(db, (transaction) => {
    let query = transaction.selectFrom('audit_log').selectAll().limit(limit);
    if (userId || kind) {
      // Each of the three leads an index.
      const key = sql.raw(userId && kind ? "(user_id || ' ' || kind)" : userId ? 'user_id' : 'kind');
      query = query.where(leadsWith(key, [userId, kind].filter(Boolean).join(' '))).orderBy(key, 'desc');
    }
    if (since) query = query.where('at', '>=', since);
    // Of two upper bounds, Postgres may start at the higher one and read its way down to the other.
    if (before && !(until && until <= before.at)) {
      query = query.where(sql<boolean>`(at, id) < (${before.at}::timestamptz, ${before.id}::bigint)`);
    } else if (until) query = query.where('at', '<', until);
    return query.orderBy('at', 'desc').orderBy('id', 'desc').execute();
  });
}

/** The user whose login opened a session, if the log has that login. */
export async function userOfLogin(db: Sql, sessionId: string): Promise<string | undefined> {
  const { rows } = await sql<{ user_id: string }>`
    select user_id from audit_log where kind = 'login' and session_id <> '' and session_id = ${sessionId}`.execute(db);
  return rows[0]?.user_id;
}
