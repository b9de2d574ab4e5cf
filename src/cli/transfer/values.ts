import { invalid } from '../../protocol/errors.js';
import type { UserRecord } from '../../protocol/gen/hufu/auth/v1/admin.js';
import { foldName, tidy } from '../../server/accounts/identifiers.js';
import { attempt, type Fault, parseRecord } from '../../server/accounts/import/record.js';
import type { Row } from './columns.js';
import { type DateOrder, parseTime } from './times.js';
import { quote } from './words.js';

const YES = /^(?:1|true|t|yes|y|on|是)$/;
const NO = /^(?:0|false|f|no|n|off|否)$/;
const ENABLED = /^(?:enabled?|active|normal|启用|已启用|正常|有效)$/;
const DISABLED = /^(?:disabled?|inactive|banned|blocked|locked|suspended|禁用|已禁用|停用|已停用|冻结|锁定|封禁)$/;

/** Returns the user in a row as the server will store them, and adds all that is wrong with it to `faults`. */
export function toRecord({ cells: given, rounded = [] }: Row, faults: Fault[], dateOrder?: DateOrder): UserRecord {
  const cells = { ...given };
  for (const field of rounded) {
    const advice = 'was rounded by a spreadsheet; export the table again, and keep that column as text';
    faults.push({ field, message: `${quote(cells[field] ?? '')} ${advice}` });
    cells[field] = '';
  }
  const { id = '', username = '', email = '', phone = '', nickname = '', avatar = '', password = '' } = cells;
  const record = {
    ...{ id: whole(id), username, email, phone: whole(phone), nickname, avatar, passwordHash: password },
    disabled: attempt(faults, false, () => isOff('status', cells.status, NO) || isOff('disabled', cells.disabled, YES)),
    roles: splitRoles(cells.roles ?? ''),
    createdAt: attempt(faults, undefined, () => parseTime(whole(tidy(cells.created_at ?? '')), dateOrder)),
  };
  return parseRecord(record, faults);
}

/** pandas writes a column of integers that has gaps as decimals, which are exact up to 15 digits. */
function whole(text: string): string {
  return text.replace(/^(\d{1,15})\.0+$/, '$1');
}

/** Any other code is refused, since 2 means "disabled" in one system and "verified" in the next. */
function isOff(field: string, cell: string | undefined, off: RegExp): boolean {
  const word = whole(foldName(cell ?? ''));
  if (off.test(word) || DISABLED.test(word)) return true;
  if (!word || YES.test(word) || NO.test(word) || ENABLED.test(word)) return false;
  throw invalid(field, 'malformed', `${quote(word)} is unknown; use 1 or 0, or enabled or disabled`);
}

/** A list in any usual notation, a JSON or Postgres array included. */
function splitRoles(cell: string): string[] {
  const list = /^[[{].*[\]}]$/s.test(cell) ? cell.slice(1, -1).replace(/["']/g, '') : cell;
  return list.split(/[|,;｜，；、\n]/).filter((key) => key.trim());
}
