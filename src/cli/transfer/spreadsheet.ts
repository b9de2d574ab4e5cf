// What a cell of a CSV or TSV file means beyond its text, and how text is kept from meaning it.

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
