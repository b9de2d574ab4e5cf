import { HufuError, invalid } from '../../protocol/errors.js';
import { SUPER_ADMIN } from '../../protocol/permissions.js';
import type { Clock } from '../../runtime/clock.js';
import type { Actor } from '../access/actor.js';
import type { RoleCatalog } from '../access/role-catalog.js';
import { conclude } from '../audit/commit.js';
import type { AuditEntry } from '../audit/entries.js';
import { inTransaction } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import type { Change } from '../sessions/rules/end.js';
import type { Sessions } from '../sessions/sessions.js';
import { CONTACT_KINDS } from './contacts.js';
import {
  changesBetween,
  hasSuperAdminBesides,
  type Reach,
  removesSuperAdmin,
  requireMayGain,
  requireMayGrant,
  requireReach,
} from './edit-rules.js';
import { freeId, requireFreeNames } from './free-names.js';
import { type Details, foldName, NAME_FIELDS } from './identifiers.js';
import type { IdGuard } from './ids.js';
import type { LostChanges } from './lost-changes.js';
import { lockNames, type Naming } from './names.js';
import type { PhoneRegion } from './phones.js';
import { commitChange, type Extras, insertUsers, swapHash } from './user-writes.js';
import { lockUser, selectUsers, toUser, type User } from './users.js';

export interface Draft extends Details, Extras {
  /** A new one when empty. */
  id: string;
  passwordHash: string | null;
  roles: string[];
  /** Writes to other tables in the same commit. */
  alongWith?(transaction: Sql, userId: string): Promise<void>;
}

export interface Edit {
  kind: AuditEntry['kind'];
  /** For the audit log, in place of the names of what changed. */
  detail?: string;
  /** In place of the reach of `users:write`. */
  reach?: Reach;
  /** Gets the user under lock, and returns them as they are to be. */
  apply(user: User): User;
  /** Writes to other tables in the same commit, once the change is allowed and before it voids the user's codes. */
  alongWith?(transaction: Sql): Promise<void>;
  /** Whether it revokes the user's sessions, whatever `apply` changes. */
  signsOut?: true;
  /** The session that stays signed in through a new password or second factor. */
  spare?: string;
  /** Whether the last super_admin may go. */
  force?: boolean;
}

/** Role keys travel in every session record and every Verify. */
export const MAX_ROLES_PER_USER = 64;

/** Creates and changes users, if the actor may. */
export class UserChanges {
  constructor(
    private readonly db: Sql,
    private readonly roles: RoleCatalog,
    private readonly sessions: Sessions,
    private readonly lostChanges: LostChanges,
    private readonly guardIds: IdGuard,
    private readonly clock: Clock,
    private readonly naming: Naming,
  ) {}

  create(actor: Actor, kind: 'register' | 'user_create', draft: Draft): Promise<User> {
    return this.guardIds(() => this.#insert(actor, kind, draft));
  }

  #insert(actor: Actor, kind: AuditEntry['kind'], draft: Draft): Promise<User> {
    return inTransaction(this.db, async (transaction) => {
      await this.#requireGrantable(transaction, actor, draft.roles);
      await lockNames(transaction);
      const { username, email, phone } = draft;
      await requireFreeNames(transaction, { username, email, phone, id: draft.id }, this.naming.phoneRegion);
      const id = draft.id || (await freeId(transaction, this.naming));
      const at = this.clock();
      const user = { ...draft, id, state: 'enabled', passwordOrigin: null, createdAt: new Date(at) } as const;
      await insertUsers(transaction, [user], at);
      await draft.alongWith?.(transaction, id);
      const detail = draft.roles.map((key) => `+${key}`).join(' ');
      await conclude(transaction, actor, at, [{ kind, userId: id, detail }]);
      return toUser(await selectUsers(transaction).where('id', '=', id).executeTakeFirstOrThrow());
    });
  }

  /** Once this has returned, the user's sessions know of the change on every replica. */
  async edit(actor: Actor, userId: string, edit: Edit): Promise<User> {
    // Otherwise the new revision would overwrite a change that only Redis still has.
    await this.lostChanges.restoreUser(userId);
    // Guarantee 5: Redis can remember the change for Postgres only if it has a record of the user.
    if (this.sessions.restorer) await this.sessions.revocable(userId);
    const [user, change] = await inTransaction(this.db, async (transaction): Promise<[User, Change]> => {
      const before = await lockUser(transaction, userId);
      const roles = await this.roles.refresh(transaction);
      const at = this.clock();
      (edit.reach ?? requireReach)(actor.authority, roles, before);
      const after = revise(before, edit, at);
      requireMayGain(actor, before, after);
      if (after.roles.join() !== before.roles.join()) await this.#requireGrantable(transaction, actor, after.roles);
      if (!edit.force && removesSuperAdmin(before, after) && !(await hasSuperAdminBesides(transaction, [userId]))) {
        throw new HufuError(
          'FAILED_PRECONDITION',
          `this is the last ${SUPER_ADMIN}; appoint another${edit.force === false ? ', or force it' : ' first'}`,
        );
      }
      await claimNewNames(transaction, before, after, this.naming.phoneRegion);
      await edit.alongWith?.(transaction);
      const made = {
        author: actor,
        at,
        kind: edit.kind,
        detail: edit.detail ?? changesBetween(before, after).join(' '),
        before,
        after,
      };
      return [after, await commitChange(transaction, this.sessions.journal, made)];
    });
    await this.sessions.apply(change);
    return user;
  }

  /** For a stronger hash of the same password, which is no change to its user and needs no actor. */
  upgradeHash(user: User, hash: string): Promise<void> {
    return swapHash(this.db, user, hash);
  }

  async #requireGrantable(transaction: Sql, actor: Actor, keys: string[]): Promise<void> {
    if (keys.length === 0) return;
    if (keys.length > MAX_ROLES_PER_USER) throw invalid('roles', 'too_long', `are over ${MAX_ROLES_PER_USER}`);
    // The lock keeps the roles from being deleted before the commit.
    const found = await transaction.selectFrom('roles').select('key').where('key', 'in', keys).forKeyShare().execute();
    const missing = keys.find((key) => !found.some((role) => role.key === key));
    if (missing !== undefined) throw new HufuError('NOT_FOUND', `no such role: ${missing}`);
    requireMayGrant(actor.authority, await this.roles.refresh(transaction), keys);
  }
}

function revise(before: User, edit: Edit, now: number): User {
  // Taken from the clock, so that revisions go on rising after Postgres is restored from a backup.
  const revision = Math.max(before.revision + 1, Math.floor(now));
  const after = { ...edit.apply(before), revision };
  const signsOut =
    edit.signsOut ||
    after.state !== 'enabled' ||
    after.passwordHash !== before.passwordHash ||
    after.hasSecondFactor !== before.hasSecondFactor;
  // As the trigger `forget_contacts` does: whoever asked for a new contact may be the one who is now shut out.
  if (signsOut || CONTACT_KINDS.some((kind) => foldName(after[kind]) !== foldName(before[kind])))
    after.pendingContact = '';
  return signsOut ? { ...after, signedOutAt: revision, sparedSession: edit.spare ?? '' } : after;
}

async function claimNewNames(transaction: Sql, before: User, after: User, region: PhoneRegion): Promise<void> {
  const changed = NAME_FIELDS.filter((field) => after[field] && foldName(after[field]) !== foldName(before[field]));
  if (changed.length === 0) return;
  await lockNames(transaction);
  const names = Object.fromEntries(changed.map((field) => [field, after[field]]));
  await requireFreeNames(transaction, names, region, after.id);
}
