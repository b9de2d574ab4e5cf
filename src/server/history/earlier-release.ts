import { type Selectable, sql } from 'kysely';
import type { Sql, Tables } from '../database/schema.js';
import { SESSION_ID } from '../sessions/record.js';
import { type Cause, type SignOut, toldOf } from '../sessions/rules/end.js';
import { signsOut } from '../sessions/rules/history.js';
import { type Ended, listedOf, type Row, type Stub } from './rows.js';

// Release 0.2.0 writes no history, and without Redis hardly any journal. But it audits all that it does to sessions.

export type Entry = Selectable<Tables['audit_log']>;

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

/** `rows` and `user` are those of the entry's user. */
export function endsIn(entry: Entry, rows: Row[], user: SignOut): Ended[] {
  const { kind, user_id: userId, session_id: sessionId } = entry;
  const at = entry.at.getTime();
  const words = entry.detail.split(' ');
  const actor = entry.actor || (['login', 'logout', 'password_reset'].includes(kind) ? `user:${userId}` : '');
  const idsAfter = (word: string) =>
    words.includes(word) ? words.slice(words.indexOf(word)).filter((id) => SESSION_ID.test(id)) : [];
  const end = (ids: string[], cause: Cause, told: Ended['told'], detail = '') =>
    ids.map((id) => ({ userId, id, at, cause, told, actor, detail }));

  if (kind === 'login') return end(idsAfter('replaced'), 'replaced', 'replaced', sessionId);
  if (kind === 'logout') return end(idsAfter('ended'), 'logout', 'ended');
  if (kind === 'force_logout') return end(idsAfter('ended'), 'force_logout', 'forced-out');
  if (kind === 'replay') return end([sessionId], 'token_reused', 'ended');

  const cause = signOutCause(kind, words);
  const covered = rows.filter(
    (row) => row.created_at <= entry.at && entry.at < row.expires_at && signsOut(user, listedOf(row)),
  );
  return cause
    ? end(
        covered.map(({ id }) => id),
        cause,
        toldOf(user),
      )
    : [];
}

function signOutCause(kind: string, changed: string[]): Cause | undefined {
  if (changed.includes('disabled')) return 'disabled';
  if (kind === 'user_restore') return 'force_logout';
  if (kind === 'totp_confirm' || kind === 'second_factor_reset') return 'second_factor_changed';
  return kind.startsWith('password_') || changed.includes('password') ? 'password_changed' : undefined;
}
