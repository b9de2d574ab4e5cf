import { type Selectable, sql } from 'kysely';
import type { Sql, Tables } from '../database/schema.js';
import { type EndCause, type Profile, SESSION_ID } from '../sessions/record.js';
import { type Cause, toldOf } from '../sessions/rules/end.js';
import { signsOut } from '../sessions/rules/history.js';
import { type Ended, listedOf, type Row, type Stub } from './rows.js';

// Release 0.2.0 writes no history, and without Redis hardly any journal. But it audits all that it does to sessions.

export type Entry = Selectable<Tables['audit_log']>;

const SIGN_OUT_KINDS = [
  'password_change',
  'password_reset',
  'totp_confirm',
  'second_factor_reset',
  'user_update',
  'user_restore',
];

/** Hands the oldest unread entries to `learn`, and forgets them once that has succeeded. False if there were none. */
export async function takeUnread(db: Sql, learn: (entries: Entry[]) => Promise<void>): Promise<boolean> {
  const { rows } = await sql<Entry & { unread: string }>`
    select *, json_build_array(at, id)::text as unread
    from (select * from unread_audit order by at, id limit 200) as page left join audit_log using (at, id)
    order by at, id`.execute(db);
  if (rows.length === 0) return false;
  // The others have been pruned.
  await learn(rows.filter(({ kind }) => kind));
  await sql`
    delete from unread_audit where (at, id) in (
      select (key->>0)::timestamptz, (key->>1)::bigint from unnest(${rows.map(({ unread }) => unread)}::text[]::json[]) as key
    )`.execute(db);
  return true;
}

export function stubsIn(entries: Entry[], maxAge: number): Stub[] {
  return entries
    .filter(({ kind, session_id }) => kind === 'login' && session_id)
    .map(({ user_id: userId, session_id: id, platform, ip, user_agent: userAgent, at }) => {
      return { userId, id, platform, ip, userAgent, createdAt: at.getTime(), expiresAt: at.getTime() + maxAge };
    });
}

/** The ends of the sessions that an entry names. */
export function endsIn(entry: Entry): Ended[] {
  const words = entry.detail.split(' ');
  const named = (word: string) => (words.includes(word) ? words.slice(words.indexOf(word)) : []);
  const end = (ids: string[], cause: Cause, told: EndCause, detail = '') =>
    ids.filter((id) => SESSION_ID.test(id)).map((id) => ({ ...authorOf(entry), id, cause, told, detail }));

  if (entry.kind === 'login') return end(named('replaced'), 'replaced', 'replaced', entry.session_id);
  if (entry.kind === 'logout') return end(named('ended'), 'logout', 'ended');
  if (entry.kind === 'force_logout') return end(named('ended'), 'force_logout', 'forced-out');
  return entry.kind === 'replay' ? end([entry.session_id], 'token_reused', 'ended') : [];
}

/**
 * The ends of the sessions whose user was signed out. Such an entry names no session, and can be read before the
 * entry of a login that it ended, so it is looked up for the rows.
 */
export async function signOutsOf(db: Sql, user: Profile, rows: Row[]): Promise<Ended[]> {
  const covered = rows.filter((row) => signsOut(user, listedOf(row)));
  if (covered.length === 0) return [];
  const entries = await db
    .selectFrom('audit_log')
    .selectAll()
    .where('user_id', '=', user.id)
    .where('at', '>=', new Date(Math.min(...covered.map((row) => row.created_at.getTime()))))
    .where(sql<boolean>`kind = any(${SIGN_OUT_KINDS}::text[]) and reason = '' and in_history is null`)
    .orderBy('at')
    .execute();
  return entries.flatMap((entry) => {
    const cause = signOutCause(entry.kind, entry.detail.split(' '));
    const ended = covered.filter(
      (row) =>
        row.created_at <= entry.at && Number(row.signed_out_at) < entry.at.getTime() && entry.at < row.expires_at,
    );
    return cause ? ended.map(({ id }) => ({ ...authorOf(entry), id, cause, told: toldOf(user) })) : [];
  });
}

/** A request with no caller has proved its user by a token, a password or a code. */
function authorOf({ user_id: userId, at, kind, actor }: Entry): Pick<Ended, 'userId' | 'at' | 'actor'> {
  const isOwn = kind === 'login' || kind === 'logout' || kind === 'password_reset';
  return { userId, at: at.getTime(), actor: actor || (isOwn ? `user:${userId}` : '') };
}

function signOutCause(kind: string, changed: string[]): Cause | undefined {
  if (changed.includes('disabled')) return 'disabled';
  if (kind === 'user_restore') return 'force_logout';
  if (kind === 'totp_confirm' || kind === 'second_factor_reset') return 'second_factor_changed';
  return kind.startsWith('password_') || changed.includes('password') ? 'password_changed' : undefined;
}
