import { HufuError, unavailable } from '../../protocol/errors.js';
import { inTransaction } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import type { Attempt } from './attempt.js';
import type { Proof } from './first-factor.js';
import { spendCode } from './one-time-codes.js';
import type { OtpKind, SecondFactors, Stage, Verdict } from './second-factors.js';
import type { Throttle } from './throttle.js';

export interface OtpCheckOptions {
  db: Sql;
  factors: SecondFactors;
  throttle: Throttle;
  count(outcome: Verdict['outcome']): void;
}

export interface Passed {
  kind: OtpKind;
  encryptedSecret: string;
}

/** Asks for the second factor, and turns what it says into a refusal or a commit. */
export class OtpCheck {
  constructor(private readonly options: OtpCheckOptions) {}

  /**
   * Uses up the otp and the proof's code, and does `work`: all in one commit, or none of it. If the user has no factor
   * at this stage after all, `work` is told so, and decides.
   */
  async pass<T>(
    { user, code }: Proof,
    stage: Stage,
    otp: string,
    attempt: Attempt,
    work: (transaction: Sql, passed: Passed | undefined) => Promise<T>,
  ): Promise<T> {
    const { db, factors, count } = this.options;
    if (!otp) throw factors.encryption.hasKey ? new HufuError('SECOND_FACTOR_REQUIRED') : await this.#refuse();

    const outcome = await inTransaction(db, async (transaction) => {
      const verdict = await factors.attempt(transaction, user.id, stage, otp);
      if (verdict && !('encryptedSecret' in verdict)) return { refused: verdict };
      if (code) await spendCode(transaction, code);
      const passed = verdict && { kind: verdict.outcome, encryptedSecret: verdict.encryptedSecret };
      const result = await work(transaction, passed);
      attempt.requireWaiting();
      return { passed, result };
    });
    if (outcome.refused) throw await this.#refuse(outcome.refused);
    if (outcome.passed) count(outcome.passed.kind);
    return outcome.result;
  }

  async #refuse(verdict: Verdict = { outcome: 'unreadable' }): Promise<HufuError> {
    const { throttle, count } = this.options;
    count(verdict.outcome);
    if (verdict.outcome === 'throttled') return throttle.refusal([verdict.limit]);
    if (verdict.outcome === 'wrong') return new HufuError('SECOND_FACTOR_INVALID');
    return unavailable(
      'the second factor',
      new Error('HUFU_ENCRYPTION_KEY is not set, or is not the key of this secret'),
    );
  }
}
