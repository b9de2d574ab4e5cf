import { sql } from 'kysely';
import type { ReasonName } from '../../protocol/errors.js';
import type { Sql } from '../database/schema.js';
import type { AUDIT_KINDS } from './kinds.js';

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
  kind: (typeof AUDIT_KINDS)[number];
  /** Set for a failure. */
  reason?: ReasonName;
  userId?: string;
  sessionId?: string;
  detail?: string;
}

/** What the audit log is to say of a request, filled in as it becomes known. */
export interface AuditNotes extends Partial<AuditEntry> {
  /** It gets no entry of its own. */
  skip?: boolean;
  /** The throttle counted this attempt, so its entry is written even if it matches no user. */
  guessed?: true;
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
    insert into audit_log (at, kind, reason, user_id, actor, session_id, ip, platform, user_agent, request_id, detail)
    select (e->>0)::timestamptz, e->>1, e->>2, e->>3, e->>4, e->>5, e->>6, e->>7, e->>8, e->>9, e->>10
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
  let query = db.selectFrom('audit_log').selectAll().orderBy('at', 'desc').orderBy('id', 'desc').limit(limit);
  if (userId) query = query.where('user_id', '=', userId);
  if (kind) query = query.where('kind', '=', kind);
  if (since) query = query.where('at', '>=', since);
  if (until) query = query.where('at', '<', until);
  if (before) query = query.where(sql<boolean>`(at, id) < (${before.at}::timestamptz, ${before.id}::bigint)`);
  return query.execute();
}
