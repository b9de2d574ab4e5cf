import { carriesFactor } from '../../server/credentials/exported-factor.js';
import type { ParsedRecord } from '../../server/import/record.js';
import { type Column, foldHeading, type Row } from './columns.js';
import type { Findings } from './findings.js';
import { foldValue, type Mark, markOf } from './standing/marks.js';
import { count, quote } from './words.js';

// A long stem counts wherever it stands. A short one must start a word, or "reset_otp" would hold "totp".
const LONG =
  /2fa|(?:two|2|multi|second)(?:factor|step)|authenticator|^googleauth(?:secret|key)|otp(?:secret|seed|enabled|required)|(?:两步|二步|二次|双重|谷歌)[验认]证|[双多]因[素子]|动态口令/;
const SHORT = /(?:^|[^a-z])(?:is|has|use)?(?:totp|mfa|tfa)/i;

const UNSET: Mark[] = ['blank', 'no', 'disabled'];

/** Whether a heading is what other systems call a second factor's secret, or the flag that turns one on. */
export function namesFactor(heading: string): boolean {
  return LONG.test(foldHeading(heading)) || SHORT.test(heading.replace(/(?<=[a-z])(?=[A-Z])/g, ' '));
}

/** Counts the second factors that a file holds and the import leaves behind: Hufu's own, and other systems'. */
export class DroppedFactors {
  readonly #isForeign = new Map<Column, boolean>();
  readonly #users = new Map<Column, number>();

  add({ columns, texts }: Row, { factor }: ParsedRecord): void {
    if (factor) return;
    for (const [at, column] of columns.entries()) {
      const text = texts[at] ?? '';
      if (!carriesFactor(text) && !this.#isForeignFactor(column, text)) continue;
      this.#users.set(column, (this.#users.get(column) ?? 0) + 1);
    }
  }

  report(findings: Findings): void {
    for (const [{ name }, users] of this.#users) {
      findings.warn(
        `${quote(name)} shows a second factor for ${count(users, 'user')}, which is not imported. ` +
          'New users sign in without one until they enrol again.',
      );
    }
  }

  #isForeignFactor(column: Column, text: string): boolean {
    const isForeign = this.#isForeign.get(column) ?? (column.field === undefined && namesFactor(column.name));
    this.#isForeign.set(column, isForeign);
    return isForeign && !UNSET.includes(markOf(foldValue(text), Date.now()));
  }
}
