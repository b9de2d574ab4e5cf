import { createHmac, randomInt } from 'node:crypto';
import { sql } from 'kysely';
import { HufuError } from '../../protocol/errors.js';
import { ISSUE_CODES } from '../../protocol/permissions.js';
import { type Clock, DAY, MINUTE } from '../../runtime/clock.js';
import type { Actor } from '../access/actor.js';
import { type Authority, holds } from '../access/authority.js';
import type { RoleCatalog } from '../access/role-catalog.js';
import { type Reach, requireMayBecome, requireReach } from '../accounts/edit-rules.js';
import { requireEnabled } from '../accounts/suspensions.js';
import { lockUser, type User } from '../accounts/users.js';
import { conclude } from '../audit/commit.js';
import { inTransaction } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import type { RotatingKeys } from '../tokens/keys.js';
import type { ReachedLimit, Throttle } from './throttle.js';
import { DIGITS } from './typed-code.js';

export const PURPOSES = ['password_reset', 'sign_in'] as const;

export type Purpose = (typeof PURPOSES)[number];

const LIFETIME = 10 * MINUTE;
const MAX_TRIES = 5;
const ISSUE_LIMITS = [
  { name: 'codes a minute', limit: 1, window: MINUTE },
  { name: 'codes a day', limit: 10, window: DAY },
];

export interface IssuedCode {
  user: User;
  code: string;
  expiresAt: Date;
}

/** A code that was right when it was checked. It is not used up yet. */
export interface CheckedCode {
  userId: string;
  digest: string;
}

export interface CodesOptions {
  db: Sql;
  keys: RotatingKeys;
  roles: RoleCatalog;
  throttle: Throttle;
  clock: Clock;
}

/** `users:write` issues codes too, but only for the users whose password it could set. */
export const reachOfCodes = (caller: Authority): Reach =>
  holds(caller, ISSUE_CODES) ? requireMayBecome : requireReach;

/** Codes for a password reset or a login. A trigger on `users` voids them when their user changes. */
export class OneTimeCodes {
  constructor(private readonly options: CodesOptions) {}

  async issue(actor: Actor, userId: string, purpose: Purpose): Promise<IssuedCode> {
    const { db, keys, roles, throttle, clock } = this.options;
    const outcome = await inTransaction(db, async (transaction): Promise<IssuedCode | ReachedLimit[]> => {
      // Under the lock, so the code is either for the address that is returned, or void.
      const user = await lockUser(transaction, userId);
      reachOfCodes(actor.authority)(actor.authority, await roles.refresh(transaction), user);
      const at = clock();
      requireEnabled(user, at);
      const reached = await reachedLimits(transaction, userId, purpose, at);
      if (reached.length > 0) return reached;

      const code = String(randomInt(10 ** DIGITS)).padStart(DIGITS, '0');
      const digest = digestOf(keys[0], userId, purpose, code);
      await updateUnlessVoid(transaction, userId).where('purpose', '=', purpose).set({ digest: null }).execute();
      await transaction
        .insertInto('one_time_codes')
        .values({ user_id: userId, purpose, issued_at: new Date(at), digest })
        // After an unlock, the code before may be of the same millisecond.
        .onConflict((conflict) =>
          conflict
            .constraint('one_time_codes_pkey')
            .doUpdateSet({ digest, used: false, wrong_tries: 0, forgiven: false }),
        )
        .execute();
      await conclude(transaction, actor, at, [{ kind: 'code_issue', userId, detail: purpose }]);
      return { user, code, expiresAt: new Date(at + LIFETIME) };
    });
    if (Array.isArray(outcome)) throw await throttle.refusal(outcome);
    return outcome;
  }

  /** One statement compares the code and counts a wrong try, so racing guesses get no more tries than others. */
  async check(userId: string, purpose: Purpose, code: string): Promise<CheckedCode | 'wrong'> {
    const { db, keys, clock } = this.options;
    const digests = keys.map((key) => digestOf(key, userId, purpose, code));
    const live = await updateUnlessVoid(db, userId)
      .where('purpose', '=', purpose)
      .where('issued_at', '>', new Date(clock() - LIFETIME))
      .where('used', '=', false)
      .where('wrong_tries', '<', MAX_TRIES)
      .set({ wrong_tries: sql`wrong_tries + (digest <> all(${digests}::text[]))::int` })
      .returning('digest')
      .executeTakeFirst();
    return live?.digest && digests.includes(live.digest) ? { userId, digest: live.digest } : 'wrong';
  }
}

/** Throws if another request has used the code since it was checked, or if it has become void. */
export async function spendCode(transaction: Sql, { userId, digest }: CheckedCode): Promise<void> {
  const spent = await updateUnlessVoid(transaction, userId)
    .where('digest', '=', digest)
    .where('used', '=', false)
    .set({ used: true })
    .returning('user_id')
    .executeTakeFirst();
  if (!spent) throw wrongCode();
}

/** A code that has become void meanwhile stays so. */
export async function giveCodeBack(db: Sql, { userId, digest }: CheckedCode): Promise<void> {
  await updateUnlessVoid(db, userId).where('digest', '=', digest).set({ used: false }).execute();
}

export function wrongCode(): HufuError {
  return new HufuError('CREDENTIALS_INVALID', 'wrong account, or a wrong, expired or used code');
}

function updateUnlessVoid(db: Sql, userId: string) {
  return db.updateTable('one_time_codes').where('user_id', '=', userId).where('digest', 'is not', null);
}

/** Keyed, because whoever has a database dump could quickly try all the million codes. */
function digestOf(key: Buffer, userId: string, purpose: Purpose, code: string): string {
  return createHmac('sha256', key).update(`${userId} ${purpose} ${code}`).digest('base64url');
}

/** A code that is still good stays so. */
export async function forgiveCodes(transaction: Sql, userId: string): Promise<void> {
  await transaction
    .updateTable('one_time_codes')
    .set({ forgiven: true })
    .where('user_id', '=', userId)
    .where('forgiven', '=', false)
    .execute();
}

export async function reachedLimits(db: Sql, userId: string, purpose: Purpose, now: number): Promise<ReachedLimit[]> {
  const issued = await db
    .selectFrom('one_time_codes')
    .select('issued_at')
    .where('user_id', '=', userId)
    .where('purpose', '=', purpose)
    .where('forgiven', '=', false)
    .orderBy('issued_at', 'desc')
    .execute();
  return ISSUE_LIMITS.flatMap(({ name, limit, window }) => {
    const until = (issued[limit - 1]?.issued_at.getTime() ?? 0) + window;
    return until > now ? { name, key: `${purpose}:${userId}`, window, until } : [];
  });
}
