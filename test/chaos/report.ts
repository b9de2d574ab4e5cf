import type { Call } from './calls.js';
import type { Losses } from './losses.js';
import type { Tally } from './tally.js';

/** Seconds since the process began, as in every line of the output. */
export const stamp = (time = performance.now()) => (time / 1000).toFixed(3).padStart(8);

const number = (count) => count.toLocaleString('en');
const row = (name, ...cells) => `  ${name.padEnd(24)}${cells.map((cell) => number(cell).padStart(12)).join('')}`;
const counts = (table) => Object.entries(table).map(([name, count]) => `  ${String(count).padStart(7)}  ${name}`);

function describeCall({ started, ended, server, kind, note, reason, message }: Call & Record<string, string>) {
  const outcome = reason === 'UNAVAILABLE' && message ? `${reason} (${message})` : reason;
  return `  ${stamp(started)} to ${stamp(ended)}  ${server}  ${kind}${note ? ` ${note}` : ''}: ${outcome}`;
}

export function describeViolation({ verdict, what, during, history }: Tally['examples'][number]): string {
  return [`${verdict.toUpperCase()} in ${during}: ${what}`, ...history.map(describeCall)].join('\n');
}

export function describeLosses(losses: Losses): string {
  const lines = (store, all) => all.map(({ from, to }) => `  ${stamp(from)} to ${stamp(to)}  ${store}`);
  return ['Lost writes', ...lines('Redis', losses.redis), ...lines('Postgres', losses.postgres)].join('\n');
}

export function describeCounts(tally: Tally): string {
  const operations = Object.entries(tally.operations).sort(([, a], [, b]) => b.ok - a.ok);
  const caches = Object.entries(tally.caches).sort();
  const { others, restores } = tally;
  return [
    `${number(tally.checked)} checked operations`,
    `${number(others.ok + others.refused)} of them are not token checks, and ${number(others.ok)} of those succeeded`,
    row('', 'succeeded', 'refused', 'no response'),
    ...operations.map(([kind, { ok, refused, unanswered }]) => row(kind, ok, refused, unanswered)),
    `${number(tally.revoked)} sessions were revoked`,
    ...(restores === undefined ? [] : [`${number(restores)} restores from Postgres`]),
    ...(caches.length > 0 ? [row('', 'checks', 'from memory')] : []),
    ...caches.map(([name, { checks, fromMemory }]) => row(name, checks, fromMemory)),
    'Sessions signed out within a documented window',
    ...counts(tally.windows),
    'Violations',
    ...counts(tally.violations),
  ].join('\n');
}
