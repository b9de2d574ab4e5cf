import { UsageError } from '../../protocol/errors.js';
import type { Columns, Row } from './columns.js';
import { readDelimited } from './delimited.js';
import { detectEncoding, readText } from './encoding.js';
import { readJsonLines } from './json-lines.js';
import type { Source } from './source.js';
import type { DateOrder } from './times.js';

/** What a file cannot always tell about itself. */
export interface Hints {
  encoding?: string;
  dateOrder?: DateOrder;
}

export interface UserFile {
  source: Source;
  encoding: string;
  columns: Columns;
  dateOrder: DateOrder | undefined;
  /** From the start each time, and a chunk at a time. */
  rows(): AsyncIterable<Row>;
}

/** Tells the format by the content, since a name says little: Excel saves tabs in UTF-16 as ".txt". */
export async function readUserFile(source: Source, columns: Columns, hints: Hints = {}): Promise<UserFile> {
  const encoding = await detectEncoding(source, hints.encoding);
  const text = () => readText(source, encoding);
  const head: string = (await text().next()).value ?? '';
  if (!head.trim()) throw new UsageError('the file is empty');
  if (/^\s*\[\s*[{\]]/.test(head)) {
    throw new UsageError("the file is one JSON array; put each user on a line, as `jq -c '.[]'` does");
  }
  // A stray line above the first object is reported as that, and not as a table without a header.
  const isJson = /^\s*\{|^(?:.*\n){1,3}\{"\w/.test(head);
  const rows = () => (isJson ? readJsonLines(text(), columns) : readDelimited(head, text(), columns));
  return { source, encoding, columns, dateOrder: hints.dateOrder, rows };
}
