import { HufuError } from '../../protocol/errors.js';
import { type Clock, MINUTE } from '../../runtime/clock.js';
import type { Sql } from '../database/schema.js';
import type { Encryption } from './encryption.js';
import { newRecoveryCodes, newTotpSecret, recoveryDigest, stepOf } from './otp.js';
import type { ReachedLimit } from './throttle.js';

const MAX_FAILURES = 10;
const FAILURE_WINDOW = 15 * MINUTE;

export const OTP_OUTCOMES = ['totp', 'recovery_code', 'wrong', 'throttled', 'unreadable'] as const;

export type OtpKind = 'totp' | 'recovery_code';

export type Verdict =
  | { outcome: OtpKind; encryptedSecret: string }
  | { outcome: 'throttled'; limit: ReachedLimit }
  | { outcome: 'wrong' }
  | { outcome: 'unreadable' };

/** A user has at most one factor. It is pending from its enrolment until it is confirmed, and no login asks for that. */
export type Stage = 'pending' | 'confirmed';

/** The rows of `second_factors`. Whatever takes a transaction leaves it to its caller to commit. */
export class SecondFactors {
  constructor(
    private readonly db: Sql,
    readonly encryption: Encryption,
    private readonly clock: Clock,
  ) {}

  async status(userId: string): Promise<{ enabled: boolean; recoveryCodesLeft: number }> {
    const row = await selectFactor(this.db, userId, 'confirmed').executeTakeFirst();
    return { enabled: row !== undefined, recoveryCodesLeft: row?.recovery_digests.length ?? 0 };
  }

  /** Stores a new pending secret in place of an earlier one, and returns it. */
  async begin(transaction: Sql, userId: string): Promise<Buffer> {
    const secret = newTotpSecret();
    const fresh = { secret: this.encryption.encrypt(secret), last_step: 0 };
    const stored = await transaction
      .insertInto('second_factors')
      .values({ ...fresh, user_id: userId, confirmed: false, recovery_digests: [] })
      .onConflict((conflict) =>
        conflict.column('user_id').doUpdateSet(fresh).where('second_factors.confirmed', '=', false),
      )
      .returning('user_id')
      .executeTakeFirst();
    if (!stored) throw alreadyEnrolled();
    return secret;
  }

  /**
   * Uses an otp up, or counts it as wrong; undefined if the user has no such factor. The row stays locked until the
   * commit, so attempts take turns on all replicas. A refusal is returned, because throwing would undo its count.
   */
  async attempt(transaction: Sql, userId: string, stage: Stage, otp: string): Promise<Verdict | undefined> {
    const row = await selectFactor(transaction, userId, stage).forUpdate().executeTakeFirst();
    if (!row) return undefined;
    const secret = this.encryption.decrypt(row.secret)?.secret;
    if (!secret) return { outcome: 'unreadable' };

    const now = this.clock();
    const isOpen = now < row.failures_until.getTime();
    const [failures, until] = isOpen ? [row.failures, row.failures_until.getTime()] : [0, now + FAILURE_WINDOW];
    if (failures >= MAX_FAILURES) {
      const limit = { name: 'second factor', key: `otp:${userId}`, window: FAILURE_WINDOW, until };
      return { outcome: 'throttled', limit };
    }

    const update = updateFactor(transaction, userId);
    const step = stepOf(otp, secret, now) ?? 0;
    if (step > row.last_step) {
      await update.set({ last_step: step }).execute();
      return { outcome: 'totp', encryptedSecret: row.secret };
    }
    const unused = row.recovery_digests.filter((digest) => digest !== recoveryDigest(otp));
    if (unused.length < row.recovery_digests.length) {
      await update.set({ recovery_digests: unused }).execute();
      return { outcome: 'recovery_code', encryptedSecret: row.secret };
    }
    await update.set({ failures: failures + 1, failures_until: new Date(until) }).execute();
    return { outcome: 'wrong' };
  }
}

/** Throws unless this very secret is still pending: another enrolment may have replaced it since its otp passed. */
export async function confirmFactor(transaction: Sql, userId: string, encryptedSecret: string): Promise<void> {
  const confirmed = await updateFactor(transaction, userId)
    .where('confirmed', '=', false)
    .where('secret', '=', encryptedSecret)
    .set({ confirmed: true })
    .returning('user_id')
    .executeTakeFirst();
  if (!confirmed) throw new HufuError('SECOND_FACTOR_INVALID');
}

export async function replaceRecoveryCodes(transaction: Sql, userId: string): Promise<string[]> {
  const { codes, digests } = newRecoveryCodes();
  await updateFactor(transaction, userId).set({ recovery_digests: digests }).execute();
  return codes;
}

export async function removeFactor(transaction: Sql, userId: string): Promise<void> {
  const removed = await transaction
    .deleteFrom('second_factors')
    .where('user_id', '=', userId)
    .where('confirmed', '=', true)
    .returning('user_id')
    .executeTakeFirst();
  if (!removed) throw noFactor();
}

export const alreadyEnrolled = () => new HufuError('ALREADY_EXISTS', 'the user has a second factor already');
export const noFactor = () => new HufuError('NOT_FOUND', 'the user has no second factor');

function selectFactor(db: Sql, userId: string, stage: Stage) {
  return db
    .selectFrom('second_factors')
    .selectAll()
    .where('user_id', '=', userId)
    .where('confirmed', '=', stage === 'confirmed');
}

function updateFactor(db: Sql, userId: string) {
  return db.updateTable('second_factors').where('user_id', '=', userId);
}
