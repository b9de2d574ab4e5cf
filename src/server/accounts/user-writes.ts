import { sql } from 'kysely';
import { type Author, conclude, type Deed } from '../audit/commit.js';
import type { Sql } from '../database/schema.js';
import { importedTrace, passwordColumns, type StoredPassword } from '../passwords/password-origin.js';
import type { Cause, Change, Ending } from '../sessions/rules/end.js';
import type { Journal } from '../sessions/sessions.js';
import { changedAttributes } from './attributes.js';
import { isVerified, type Verified } from './contacts.js';
import { type Details, detailsOf, foldName } from './identifiers.js';
import { profileOf, type User } from './users.js';

// All the code that writes users. Its callers have checked the change, and hold the locks that keep their checks true.

export type NewUser = Details & StoredPassword & Pick<User, 'id' | 'state' | 'roles' | 'createdAt'> & Extras;

/** What most new users have none of. */
export type Extras = Partial<Verified & Pick<User, 'attributes'>>;

export interface UserChange extends Pick<Deed, 'kind' | 'detail'> {
  author: Author;
  at: number;
  before: User;
  after: User;
}

/** Writes a change to a user with its audit entry and its journal entry, as the last step of a transaction. */
export async function commitChange(transaction: Sql, journal: Journal, made: UserChange): Promise<Change> {
  const { author, at, kind, detail, before, after } = made;
  const userId = after.id;
  // First, or a trigger would keep the user disabled.
  if (before.suspension || after.suspension) await storeSuspension(transaction, after);
  await transaction
    .updateTable('users')
    .set({
      ...columnsOf(after),
      ...passwordColumns(after.passwordHash, importedTrace(after)),
      pending_contact: after.pendingContact,
      revision: after.revision,
      signed_out_at: after.signedOutAt,
      spared_session: after.sparedSession,
    })
    .where('id', '=', userId)
    .execute();
  await revokeRoles(transaction, userId, without(before.roles, after.roles));
  await grantRoles(transaction, [{ id: userId, roles: without(after.roles, before.roles) }]);
  await changeAttributes(transaction, before, after);
  await conclude(transaction, author, at, [{ kind, userId, detail }]);

  const formerRoles = before.roles.join() === after.roles.join() ? undefined : before.roles;
  const change: Change = { kind: 'profile', userId, user: profileOf(after), ending: endingOf(made), formerRoles };
  await journal.appendWithin(transaction, change);
  // It may have waited for the journal's lock.
  author.requester?.requireWaiting();
  return change;
}

/** What the history says of the sessions that a change ends. A deleted user has no history. */
function endingOf(made: UserChange): Ending | undefined {
  const { author, at, kind, before, after } = made;
  const { signedOutAt, sparedSession, state, suspension } = after;
  if (signedOutAt === before.signedOutAt || state === 'deleted') return undefined;
  // A reset has no caller, but its code proves the user.
  const actor = author.origin.actor ?? (kind === 'password_reset' ? `user:${after.id}` : '');
  return { cause: causeOf(made), actor, at, detail: suspension?.reason, signOut: { signedOutAt, sparedSession } };
}

function causeOf({ kind, before, after }: UserChange): Cause {
  if (after.state === 'disabled') return after.suspension ? 'suspended' : 'disabled';
  if (after.passwordHash !== before.passwordHash) return 'password_changed';
  return kind === 'user_restore' ? 'force_logout' : 'second_factor_changed';
}

/** A few statements, however many users. They have no sessions yet, so the journal need not know. */
export async function insertUsers(transaction: Sql, users: NewUser[], at: number): Promise<void> {
  const rows = users.map((user) => ({
    id: user.id,
    ...columnsOf(user),
    password_hash: user.passwordHash,
    password_origin: user.passwordOrigin ?? undefined,
    // The first revision is the time. If a lost user's id is given to a new one on purpose, the new profile then
    // displaces the old one in Redis, instead of inheriting its roles.
    revision: Math.floor(at),
    signed_out_at: Math.floor(at),
  }));
  const columns = sql.join(Object.keys(rows[0] ?? {}).map((name) => sql.ref(name)));
  await sql`
    insert into users (${columns})
    select ${columns} from json_populate_recordset(null::users, ${JSON.stringify(rows)}::text::json)
  `.execute(transaction);
  await grantRoles(transaction, users);
  await insertAttributes(transaction, users);
}

/** Does nothing if the password has changed since `user` was read. */
export async function swapHash(db: Sql, user: User, hash: string): Promise<void> {
  await db
    .updateTable('users')
    .set(passwordColumns(hash, importedTrace(user)))
    .where('id', '=', user.id)
    .where('password_hash', '=', user.passwordHash)
    .execute();
}

function columnsOf(user: NewUser) {
  const { state, username, email, phone, createdAt } = user;
  return {
    ...detailsOf(user),
    state,
    username: username || null,
    username_key: foldName(username) || null,
    email: email || null,
    email_key: foldName(email) || null,
    phone: phone || null,
    verified_email: isVerified(user, 'email') ? foldName(email) : null,
    verified_phone: isVerified(user, 'phone') ? phone : null,
    created_at: createdAt,
  };
}

async function storeSuspension(transaction: Sql, { id, revision, suspension }: User): Promise<void> {
  if (!suspension) return void (await transaction.deleteFrom('suspensions').where('user_id', '=', id).execute());
  const { until, reason, resumes } = suspension;
  const row = { user_id: id, until: new Date(until), reason, resumes_at_revision: resumes ? revision : null };
  await transaction
    .insertInto('suspensions')
    .values(row)
    .onConflict((conflict) => conflict.column('user_id').doUpdateSet(row))
    .execute();
}

async function grantRoles(transaction: Sql, grants: Pick<User, 'id' | 'roles'>[]): Promise<void> {
  const holders = grants.flatMap(({ id, roles }) => roles.map(() => id));
  if (holders.length === 0) return;
  await sql`
    insert into user_roles (user_id, role_id)
    select holder, roles.id
    from unnest(${holders}::text[], ${grants.flatMap(({ roles }) => roles)}::text[]) as given (holder, key)
    join roles on roles.key = given.key`.execute(transaction);
}

async function revokeRoles(transaction: Sql, userId: string, keys: string[]): Promise<void> {
  if (keys.length === 0) return;
  const ids = transaction.selectFrom('roles').select('id').where('key', 'in', keys);
  await transaction.deleteFrom('user_roles').where('user_id', '=', userId).where('role_id', 'in', ids).execute();
}

async function changeAttributes(transaction: Sql, before: User, { id, attributes }: User): Promise<void> {
  if (changedAttributes(before.attributes, attributes).length === 0) return;
  await transaction.deleteFrom('user_attributes').where('user_id', '=', id).execute();
  await insertAttributes(transaction, [{ id, attributes }]);
}

async function insertAttributes(transaction: Sql, users: Pick<NewUser, 'id' | 'attributes'>[]): Promise<void> {
  const rows = users.flatMap(({ id, attributes = {} }) => Object.entries(attributes).map((entry) => [id, ...entry]));
  if (rows.length === 0) return;
  await sql`
    insert into user_attributes (user_id, key, value)
    select e->>0, e->>1, e->>2 from jsonb_array_elements(${JSON.stringify(rows)}::text::jsonb) as e`.execute(
    transaction,
  );
}

const without = (keys: string[], others: string[]) => keys.filter((key) => !others.includes(key));
