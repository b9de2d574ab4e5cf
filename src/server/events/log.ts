import { type Selectable, sql } from 'kysely';
import { HufuError } from '../../protocol/errors.js';
import type { Sql, Tables } from '../database/schema.js';
import { type Mark, parseCursor, writeCursor } from './cursor.js';

// Only triggers write the log: see the migration 0013-events.

export interface UserEvent {
  /** Never used again, even if Postgres loses the event. */
  id: string;
  type: Row['type'];
  userId: string;
  at: Date;
  changedFields: string[];
  /** Continues just after this event. */
  cursor: string;
}

type Row = Selectable<Tables['events']>;

/** Of the whole log, and repeated in each row of a page. */
interface Bounds {
  /** The events up to this number have expired. */
  expired: number;
  head: Mark;
  /** Whether the log still has the cursor's head. */
  intact: boolean;
}

const HEAD = sql<Mark>`(select json_build_object('last', last, 'stamp', stamp) from events order by last desc limit 1)`;

/**
 * Up to `limit` events after a cursor, in commit order; '' is before the oldest event that is kept. It never skips one:
 * if the cursor has expired, or Postgres has lost commits that the reader may have seen, it fails.
 */
export async function readEvents(
  db: Sql,
  cursor: string,
  limit: number,
): Promise<{ events: UserEvent[]; cursor: string }> {
  const from = cursor.trim() ? parseCursor(cursor.trim()) : undefined;
  // One statement, so that neither a pruning nor a failover can come between the checks and the page.
  const { rows } = await sql<{ bounds: Bounds } & (Row | Record<keyof Row, null>)>`
    with log as materialized (
      select min(last) as expired, coalesce(${from?.after ?? null}, min(last)) as after, ${HEAD} as head,
        exists (select from events where last = ${from?.head.last ?? null} and stamp = ${from?.head.stamp ?? null}) as intact
      from events
    )
    select to_json(log) as bounds, page.* from log left join lateral (
      select * from events
      where last > after and last <= (select coalesce(min(last), after + ${limit}) from events where last >= after + ${limit})
      order by last limit ${limit}
    ) as page on true
    order by last`.execute(db);

  const { expired, head, intact } = (rows[0] as { bounds: Bounds }).bounds;
  const after = from?.after ?? expired;
  if (after < expired) throw startAgain('the events after this cursor have expired');
  if (from && !intact) throw startAgain('Postgres has lost events since this cursor, or it is from another database');

  const events = rows.flatMap((row) => (row.last === null ? [] : eventsIn(row, after, after + limit, head)));
  return { events, cursor: writeCursor({ after: after + events.length, head }) };
}

/** A cursor after every event that has been committed. */
export async function latestCursor(db: Sql): Promise<string> {
  const { head } = await db.selectNoFrom(HEAD.as('head')).executeTakeFirstOrThrow();
  return writeCursor({ after: head.last, head });
}

/** Those of a row's events whose numbers are above `after`, and at most `until`. */
function eventsIn(row: Row, after: number, until: number, head: Mark): UserEvent[] {
  const before = Number(row.last) - row.user_ids.length;
  const start = Math.max(after, before);
  return row.user_ids.slice(start - before, until - before).map((userId, index) => {
    const number = start + index + 1;
    return {
      id: `${row.stamp}-${number}`,
      type: row.type,
      userId,
      at: row.at,
      changedFields: row.changed_fields,
      cursor: writeCursor({ after: number, head }),
    };
  });
}

function startAgain(cause: string): HufuError {
  return new HufuError('FAILED_PRECONDITION', `${cause}; get a new cursor with from_now, then list all users again`);
}
