import { foldPhone } from '../../server/accounts/identifiers.js';
import { type PhoneRegion, phoneKey } from '../../server/accounts/phones.js';
import { attempt } from '../../server/import/record.js';
import type { Column, Row } from './columns.js';
import type { Findings } from './findings.js';
import { withCountry } from './phone-country.js';
import { whole } from './spreadsheet.js';
import { quote, shellWord } from './words.js';

const HEADING = /country|areacode|(?:phone|mobile|tel)(?:area|cc|code|prefix|region|zone)|区号|国家/;

/**
 * A column such as `country` may say where a user lives, or where their phone is from. Only the importer knows, and
 * a wrong number would send a user's codes to a stranger. So it stops the import wherever it would change a number.
 */
export class UnreadCountries {
  readonly #doubts = new Map<Column, { line: number; message: string }>();

  constructor(private readonly region: PhoneRegion) {}

  add({ line, cells, columns, texts }: Row): void {
    if (!cells.phone || columns.some(({ field }) => field === 'phone_country')) return;
    for (const [at, column] of columns.entries()) {
      if (column.field !== undefined || !HEADING.test(column.key) || this.#doubts.has(column)) continue;
      const [phone, country] = [whole(cells.phone), texts[at]?.trim() ?? ''];
      const joined = attempt([], phone, () => withCountry(phone, country));
      if (this.#keyOf(joined) === this.#keyOf(phone)) continue;
      const flag = (field: string) => `--column ${shellWord(`${column.name}=${field}`)}`;
      const message =
        `may be the country of the phones: ${quote(country)} would make ${quote(phone)} the number ${joined}; ` +
        `add ${flag('phone_country')} if that is right, or ${flag('ignore')}`;
      this.#doubts.set(column, { line, message });
    }
  }

  report(findings: Findings): void {
    for (const [{ name }, { line, message }] of this.#doubts) findings.addProblem(line, name, message);
  }

  #keyOf(phone: string): string {
    return phoneKey(foldPhone(phone) ?? '', this.region);
  }
}
