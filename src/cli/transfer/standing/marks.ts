import { foldName } from '../../../server/accounts/identifiers.js';
import { attempt } from '../../../server/import/record.js';
import { bareDigits, isNull, whole } from '../spreadsheet.js';
import { parseTime } from '../times.js';

/** What a cell says, before its heading is considered. Any code but 0 and 1 is `other`: systems disagree on them. */
export type Mark = 'blank' | 'yes' | 'no' | 'enabled' | 'disabled' | 'deleted' | 'past' | 'future' | 'other';

const WORDS: [Mark, RegExp][] = [
  ['blank', /^(?:|none|nil|undefined|-|\[\]|\{\})$/],
  ['yes', /^(?:1|true|t|yes|y|on|是)$/],
  ['no', /^(?:0|false|f|no|n|off|否|未[删禁锁封冻注]\p{Script=Han}|-infinity|-\d{5,})$|^000[01]-/u],
  ['enabled', /^(?:enabled?|active|normal|ok|启用|已启用|正常|有效)$/],
  [
    'disabled',
    /^(?:disabled?|inactive|deactivated|banned|blocked|locked|suspended|frozen|已?(?:禁用|停用|冻结|锁定|封禁))$/,
  ],
  ['deleted', /^(?:deleted|removed|已?(?:删除|注销))$/],
];

/** Words that would be about the user under any heading, alone or in a list. */
export const ALARMING =
  /(?:^|[|,])\s*(?:deleted|banned|blocked|locked|suspended|nologin|已删除|已注销|已?(?:封禁|封号|冻结|锁定))\s*(?:$|[|,])/i;

/** The form in which a cell and a flag's value are compared. MySQL writes a bit as a raw byte, or as b'1'. */
export function foldValue(text: string): string {
  const value = whole(foldName(bareDigits(text.trim())));
  if (value.length === 1 && value < '\x02') return String(value.charCodeAt(0));
  return isNull(value, false) ? '' : value.replace(/^(?:b'([01])'|0x0([01])|\\(0))$/, '$1$2$3');
}

/** A clock or a time zone can be this far off. */
const LEEWAY = 24 * 3600 * 1000;

export function isTime({ mark }: { mark: Mark }): boolean {
  return mark === 'past' || mark === 'future';
}

export function markOf(value: string, now: number): Mark {
  const word = WORDS.find(([, pattern]) => pattern.test(value));
  if (word) return word[0];
  const times = (['dmy', 'mdy'] as const).flatMap(
    (order) => attempt([], undefined, () => parseTime(value, order)) ?? [],
  );
  if (times.length === 0) return 'other';
  // A column that cannot be null has the Unix epoch for "never", or its database's first date.
  if (times.some((time) => time.getTime() < LEEWAY)) return 'no';
  return times.some((time) => time.getTime() > now + LEEWAY) ? 'future' : 'past';
}
