import { InvalidArgumentError } from 'commander';
import { MINUTE, parseDuration, toSeconds } from '../../runtime/clock.js';

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:\d\d)?)?$/i;

/** Local time with its offset, which `parseTime` reads back. */
export function formatTime(time: Date | undefined): string {
  if (!time) return '';
  const offset = -time.getTimezoneOffset();
  const local = new Date(time.getTime() + offset * MINUTE).toISOString().slice(0, 19);
  const zone = new Date(Math.abs(offset) * MINUTE).toISOString().slice(11, 16);
  return offset === 0 ? `${local}Z` : `${local}${offset > 0 ? '+' : '-'}${zone}`;
}

/** How long something is to last. A bare number is refused: whoever types 90 is unlikely to mean seconds. */
export function parseSpan(typed: string): { seconds: number } {
  const text = typed.normalize('NFKC').trim();
  const span = /^\d+$/.test(text) ? undefined : parseDuration(text);
  if (!span) throw new InvalidArgumentError('Give a duration such as 30m, 12h or 7d.');
  return { seconds: toSeconds(span) };
}

/** An age such as `2h`, or an ISO 8601 date or time, which without an offset is local. */
export function parseTime(typed: string): Date {
  const text = typed.trim();
  // A bare number is more likely a year than seconds.
  const age = /^\d+$/.test(text) ? undefined : parseDuration(text);
  const [, day, clock = '00:00', zone = ''] = ISO_TIME.exec(text) ?? [];
  // Date would take 30 February for 2 March.
  const isDay = day !== undefined && new Date(day).toJSON()?.startsWith(day);
  const time = new Date(age === undefined ? (isDay ? `${day}T${clock}${zone}` : Number.NaN) : Date.now() - age);
  if (Number.isNaN(time.getTime())) {
    throw new InvalidArgumentError(
      'Give an age such as 30m, 2h or 7d, or a time such as 2026-03-01 or 2026-03-01T09:30.',
    );
  }
  return time;
}
