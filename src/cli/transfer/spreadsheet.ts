// The special meanings that a cell of a CSV or TSV file can have, and how an export escapes them.

const NULL = /^(?:NULL|\\N)$/;
/** A person can be called Null, but a phone cannot. */
const LOOSE_NULL = /^(?:null|\(null\)|<null>|\\N|#?N\/A|NaN)$/i;
const ROUNDED = /^\d(?:[.,]\d+)?E\+\d+$/i;
const FORMULA = /^[=+\-@＝＋－＠]/;

export function isNull(cell: string, freeText: boolean): boolean {
  return (freeText ? NULL : LOOSE_NULL).test(cell);
}

/** A long number as a spreadsheet saves it, with its last digits gone. */
export function isRounded(cell: string): boolean {
  return ROUNDED.test(cell);
}

/** Text that has apostrophes before such a value is guarded as well, so that `unguard` can tell the two apart. */
function needsGuard(text: string): boolean {
  const bare = text.replace(/^'+/, '');
  return FORMULA.test(bare) || LOOSE_NULL.test(bare) || ROUNDED.test(bare);
}

/** Puts an apostrophe before text that a spreadsheet would run, or that an import would misread. */
export function guard(text: string): string {
  return needsGuard(text) ? `'${text}` : text;
}

export function unguard(cell: string): string {
  return cell.startsWith("'") && needsGuard(cell) ? cell.slice(1) : cell;
}

/** Undoes the two usual ways of keeping a spreadsheet from rounding digits: '123 and ="123". */
export function bareDigits(cell: string): string {
  return cell.replace(/^'(\d+)$|^="(\+?\d+)"$/, '$1$2');
}

/** Takes the apostrophe from the start of a cell, and from its end if the two enclose it. */
export function dropApostrophes(cell: string): string {
  return cell.trim().replace(/^'(.*?)'?$/s, '$1');
}

/** pandas writes a column of integers that has gaps as decimals, which are exact up to 15 digits. */
export function whole(text: string): string {
  return text.replace(/^(\d{1,15})\.0+$/, '$1');
}

const AMOUNT = String.raw`[-\d\s.,:：%$¥€]{0,20}(?:users?|rows?|records?|items?|[人条行个名](?:记录)?)?`;
const TOTALS = new RegExp(
  `^\\s*(?:(?:(?:grand |sub-?)?totals?|sum|count)\\b|[合总小共]\\s*计|总数|总人数|汇总|共)${AMOUNT}$|^\\(\\d+ rows?( affected)?\\)$`,
  'i',
);
const FIGURE = new RegExp(`^${AMOUNT}$`, 'i');

/** A spreadsheet's row of totals, or the count of rows that a database's shell prints: a label, and only figures. */
export function isTotals(cells: string[]): boolean {
  const label = cells.findIndex((cell) => cell.trim());
  return TOTALS.test(cells[label] ?? '') && cells.slice(label + 1).every((cell) => FIGURE.test(cell));
}
