import { type Selectable, sql } from 'kysely';
import type { Sql, Tables } from '../database/schema.js';
import { type Profile, type Session, sessionExpiry } from '../sessions/record.js';
import { decodeSession, encodeSession } from '../sessions/record-format.js';
import type { End, Listed } from '../sessions/rules/history.js';
import type { Saved } from '../sessions/rules/restore.js';

// All the code that writes the table `session_history`. Rows are locked in the order of their key, so none deadlocks.

export type Row = Selectable<Tables['session_history']>;

/** A session that was live at this time. */
export interface Sighting {
  user: Pick<Profile, 'id' | 'signedOutAt'>;
  session: Session;
  at: number;
}

/** A login that is known only from its audit entry. */
export type Stub = Pick<Session, 'id' | 'platform' | 'ip' | 'userAgent' | 'createdAt'> & {
  userId: string;
  expiresAt: number;
};

export interface Ended extends End {
  userId: string;
  id: string;
}

/** Postgres refuses a whole batch for one NUL or half a surrogate pair. */
const storable = (text: string) => text.toWellFormed().replaceAll('\0', '');

const time = (place: number) => sql.raw(`to_timestamp((e->>${place})::float8 / 1000)`);
const fromJson = (rows: unknown[]) => sql`jsonb_array_elements(${JSON.stringify(rows)}::text::jsonb) as e`;

/** For a sighting that may be older than the current spell, and so confirms nothing. */
export const NO_SPELL = 0;

/**
 * A session that was taken for lost is live again. `spell` is one that had begun before the
 * sessions were seen; only a new login may leave it out.
 */
export function saveSessions(db: Sql, sightings: readonly Sighting[], spell?: number): Promise<void> {
  const rows = sightings.map(({ user, session, at }) => {
    const { id, policy, platform, ip, userAgent, uuidDigest, createdAt, refreshedAt, generation, delivered } = session;
    const state = encodeSession({ ...session, platform: '', ip: '', userAgent: '', uuidDigest: '', legacy: undefined });
    const times = [createdAt, refreshedAt, sessionExpiry(session), at].map(Math.floor);
    const texts = [policy, platform, ip, userAgent, uuidDigest].map(storable);
    return [user.id, id, ...texts, ...times, user.signedOutAt, state, 2 * generation + Number(delivered)];
  });
  return upsert(db, rows, spell);
}

/** The rows that are missing. They cannot be restored until `saveSessions` has filled them in. */
export function saveStubs(db: Sql, stubs: Stub[]): Promise<void> {
  const rows = stubs.map(({ userId, id, platform, ip, userAgent, createdAt: at, expiresAt }) => {
    return [userId, id, '', platform, ip, userAgent, '', at, at, expiresAt, at, at, null, -1];
  });
  return upsert(db, rows, NO_SPELL);
}

const IS_NEWER = '(old.step, old.saved_at) <= (excluded.step, excluded.saved_at)';
const IS_FOUND = `old.cause = 'lost' and old.ended_at <= excluded.saved_at`;
const UPDATES = [
  ...['policy', 'ip', 'user_agent', 'uuid_digest', 'created_at', 'refreshed_at', 'expires_at', 'saved_at', 'step'].map(
    (column) => `${column} = case when ${IS_NEWER} then excluded.${column} else old.${column} end`,
  ),
  ...['ended_at', 'cause', 'told'].map(
    (column) => `${column} = case when ${IS_FOUND} then null else old.${column} end`,
  ),
  `state = case when old.actor is not null then null when ${IS_NEWER} then excluded.state else old.state end`,
  'signed_out_at = greatest(case when old.step >= 0 then old.signed_out_at end, excluded.signed_out_at)',
  'spell = greatest(old.spell, excluded.spell)',
].join(', ');

async function upsert(db: Sql, rows: unknown[][], spell: number | undefined): Promise<void> {
  if (rows.length === 0) return;
  // SCAN can give a key twice, and release 0.2.0 can write an audit entry twice.
  const distinct = [...new Map(rows.map((row) => [`${row[0]} ${row[1]}`, row])).values()];
  await sql`
    insert into session_history as old (
      user_id, id, policy, platform, ip, user_agent, uuid_digest, created_at, refreshed_at, expires_at, saved_at,
      signed_out_at, state, step, spell
    )
    select e->>0, e->>1, e->>2, e->>3, e->>4, e->>5, e->>6, ${time(7)}, ${time(8)}, ${time(9)}, ${time(10)},
      (e->>11)::bigint, e->>12, (e->>13)::bigint, coalesce(${spell ?? null}::integer, (select spell from history_progress))
    from ${fromJson(distinct)}
    where (select state from users where id = e->>0) <> 'deleted'
    order by (e->>0) collate "C", (e->>1) collate "C"
    on conflict (user_id, id) do update set ${sql.raw(UPDATES)}
    where excluded.step >= 0 and (old.step < excluded.step or ${sql.raw(IS_FOUND)} or old.actor is null and (
      old.spell < excluded.spell or old.signed_out_at < excluded.signed_out_at
      or ${sql.raw(IS_NEWER)} and old.state <> excluded.state
    ))`.execute(db);
}

/** Ends can arrive in any order. The earliest counts, except that one with an actor replaces one that was inferred. */
export async function saveEnds(db: Sql, ends: Ended[]): Promise<void> {
  if (ends.length === 0) return;
  const rows = ends.map(({ userId, id, at, cause, told, actor, detail = '' }) => {
    return [userId, id, Math.floor(at), cause, told, actor, storable(detail)];
  });
  await sql`
    with given as (
      select distinct on (1, 2) e->>0 as user_id, e->>1 as id, ${time(2)} as at, e->>3 as cause, e->>4 as told,
        e->>5 as actor, e->>6 as detail
      from ${fromJson(rows)} order by 1, 2, 3
    ), due as (
      select given.* from session_history as old join given using (user_id, id)
      where case
        when old.ended_at is null then true
        when old.cause = 'lost' then given.at < old.ended_at
        else given.actor is not null and (old.actor is null or given.at < old.ended_at)
      end
      order by old.user_id, old.id for update of old
    )
    update session_history as old
    set (ended_at, cause, told, actor, detail) = (due.at, due.cause, due.told, due.actor, due.detail),
      state = case when due.actor is null then old.state end
    from due where (old.user_id, old.id) = (due.user_id, due.id)`.execute(db);
}

export async function eraseDeleted(db: Sql, userIds: string[]): Promise<void> {
  await sql`
    delete from session_history where ctid = any(array(
      select ctid from session_history
      where user_id = any(array(select id from users where id = any(${userIds}::text[]) and state = 'deleted'))
      order by user_id, id for update
    ))`.execute(db);
}

/** The rows whose end may yet be learnt, or explained. */
export function selectUnexplained(db: Sql, userIds: readonly string[]) {
  return db
    .selectFrom('session_history')
    .selectAll()
    .where(sql<boolean>`user_id = any(${userIds}::text[]) and actor is null`);
}

/** The next users who have such rows. */
export async function usersAfter(db: Sql, userId: string): Promise<string[]> {
  const { rows } = await sql<{ user_id: string }>`
    select user_id from session_history where user_id > ${userId} and actor is null order by user_id limit 400
  `.execute(db);
  return [...new Set(rows.map((row) => row.user_id))];
}

export function listedOf(row: Row): Listed {
  const { id, platform, uuid_digest: uuidDigest, created_at, signed_out_at } = row;
  return { id, platform, uuidDigest, createdAt: created_at.getTime(), signedOutAt: Number(signed_out_at) };
}

export function savedOf(row: Row & { state: string }): Saved {
  const session = decodeSession(row.id, row.state);
  return { ...session, ...listedOf(row), createdAt: session.createdAt, ip: row.ip, userAgent: row.user_agent };
}

/** By user. */
export function grouped<T extends Row>(rows: T[]): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const row of rows) groups.get(row.user_id)?.push(row) ?? groups.set(row.user_id, [row]);
  return groups;
}
