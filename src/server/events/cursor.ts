import { invalid } from '../../protocol/errors.js';

/** A row of the log. While Postgres has it, with this stamp, Postgres has lost nothing that was committed before it. */
export interface Mark {
  last: number;
  stamp: string;
}

export interface Cursor {
  /** The number of the last event that the reader has had. */
  after: number;
  /** The newest row at that time. A reader that is behind gets newer values from GetUser, so their loss matters too. */
  head: Mark;
}

const FORMAT = /^1_(\d{1,15})_(\d{1,15})_([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})$/;

export function writeCursor({ after, head }: Cursor): string {
  return `1_${after}_${head.last}_${head.stamp}`;
}

export function parseCursor(text: string): Cursor {
  const [, after, last, stamp] = FORMAT.exec(text) ?? [];
  if (!stamp || Number(after) > Number(last))
    throw invalid('cursor', 'malformed', 'is not one that ListEvents returned');
  return { after: Number(after), head: { last: Number(last), stamp } };
}
