/** Unix time in milliseconds. */
export type Clock = () => number;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS = { d: DAY, h: HOUR, m: MINUTE, s: SECOND } as const;

export function toSeconds(milliseconds: number): number {
  return Math.floor(milliseconds / SECOND);
}

/** Reads `15m`, `7d` or bare seconds as milliseconds. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit] = /^(\d{1,9})\s*([dhms]?)$/.exec(text.toLowerCase()) ?? [];
  return amount === undefined ? undefined : Number(amount) * UNITS[(unit || 's') as keyof typeof UNITS];
}

/** Writes milliseconds in the largest unit that is exact. */
export function formatDuration(milliseconds: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => milliseconds % size === 0) ?? ['s', SECOND];
  return `${Math.floor(milliseconds / size)}${unit}`;
}
