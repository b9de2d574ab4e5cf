import { invalid } from '../../../protocol/errors.js';

const DEFAULT_SIZE = 50;
const MAX_SIZE = 1000;

export function pageSize({ pageSize: size }: { pageSize: number }): number {
  if (size < 0) throw invalid('page_size', 'malformed', 'is negative');
  return Math.min(size || DEFAULT_SIZE, MAX_SIZE);
}

export function writePageToken(position: string): string {
  return Buffer.from(position).toString('base64url');
}

/** The groups of `shape` in the position that a token stands for; none on the first page. */
export function readPageToken({ pageToken }: { pageToken: string }, shape: RegExp): string[] {
  if (!pageToken) return [];
  const groups = shape.exec(Buffer.from(pageToken, 'base64url').toString());
  if (!groups) throw invalid('page_token', 'malformed', 'is not one of ours');
  return groups.slice(1);
}

/** For a list that goes by user id: the last id of the page before, or '' on the first page. */
export function userIdAfter(request: { pageToken: string }): string {
  return readPageToken(request, /^([\w-]{1,64})$/)[0] ?? '';
}

/** Makes a page of rows that were fetched with a limit of `size + 1`. */
export function toPage<Row>(rows: Row[], size: number, positionOf: (row: Row) => string) {
  const last = rows.length > size ? rows[size - 1] : undefined;
  return { rows: rows.slice(0, size), nextPageToken: last === undefined ? '' : writePageToken(positionOf(last)) };
}
