import type { Sql } from '../../database/schema.js';
import { giveCodeBack, type OneTimeCodes, type Purpose, spendCode, wrongCode } from '../one-time-codes.js';
import { requireCode } from '../typed-code.js';
import type { Secret } from './proof.js';

/** Proves an identity by a one-time code. */
export function createCodeSecrets(codes: OneTimeCodes, db: Sql) {
  return (purpose: Purpose, typed: string): Secret => {
    const code = requireCode('code', typed);
    return {
      method: 'code',
      async check(user) {
        const checked = await codes.check(user?.id ?? '', purpose, code);
        if (!user || checked === 'wrong') return 'wrong';
        return {
          user,
          methods: ['code'],
          spend: (transaction) => spendCode(transaction, checked),
          giveBack: () => giveCodeBack(db, checked),
        };
      },
      refusal: wrongCode,
    };
  };
}
