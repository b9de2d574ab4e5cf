import type { Sql } from '../database/schema.js';
import { type AuditEntry, insertAuditEntries, type Origin } from './entries.js';

/** Whom the audit log holds responsible for a change. */
export interface Author {
  origin: Origin;
  /** Throws if whoever asked for the change has stopped waiting. */
  requester?: { requireWaiting(): void };
}

export type Deed = Pick<AuditEntry, 'kind' | 'userId' | 'sessionId' | 'detail'>;

/** Ends every audited change: its entries commit with it, and neither does once its requester has gone. */
export async function conclude(transaction: Sql, author: Author, at: number, deeds: Deed[]): Promise<void> {
  const entries = deeds.map((deed) => ({ ...author.origin, at, ...deed }));
  if (entries.length > 0) await insertAuditEntries(transaction, entries);
  author.requester?.requireWaiting();
}
