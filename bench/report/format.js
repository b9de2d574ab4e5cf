export const whole = (number) => Math.round(number).toLocaleString('en-US');
export const percent = (share) => `${Math.round(share * 100)}%`;
export const finePercent = (share) => `${(share * 100).toFixed(1)}%`;
export const milliseconds = (time) => `${time < 100 ? time.toFixed(time < 1 ? 2 : 1) : whole(time)} ms`;
export const seconds = (time) => `${(time / 1000).toFixed(1)} s`;
export const bytes = (count) => `${whole(count)} bytes`;
export const megabytes = (bytes) => `${whole(bytes / 1e6)} MB`;

/** At most three digits, rounded down. */
export function times(ratio) {
  const decimals = ratio < 10 ? 2 : ratio < 100 ? 1 : 0;
  return `${(Math.floor(ratio * 10 ** decimals) / 10 ** decimals).toFixed(decimals)} ×`;
}

/** A Markdown table whose columns also line up in a terminal. Those after the first `textColumns` hold figures. */
export function table(heads, rows, textColumns = 1) {
  const widths = heads.map((head, column) => Math.max(3, head.length, ...rows.map((row) => row[column].length)));
  const pad = (cell, column) => (column < textColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]));
  const rule = widths.map((width, column) => (column < textColumns ? '-' : ':').padStart(width, '-'));
  return [heads, rule, ...rows].map((cells) => `| ${cells.map(pad).join(' | ')} |`).join('\n');
}
