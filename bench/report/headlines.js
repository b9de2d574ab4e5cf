// The two tables of docs/performance.md. bench/results.md has every figure.
import { milliseconds, table, times, whole } from './format.js';

const PEER = 'oidc-provider';
const CHECKS = ['hits', 'batch', 'verify', 'unseen', 'rest', PEER, 'better-auth'];
const OTHER_CALLS = ['refreshed', 'refresh', 'login'];
const GUARDS = [
  ['route-cached', '`requireAuth` with the cache'],
  ['route-jose', '`jose`, which misses logouts'],
  ['route-uncached', '`requireAuth` without the cache'],
];

/**
 * Has only the rows whose scenarios have run.
 * @param {Map<string, { title: string, rate: number, p99: number }>} measured by the scenario's name
 */
export function headlineTables(measured) {
  const ratio = (...names) => {
    const [own, other] = names.map((name) => measured.get(name));
    return own && other ? times(own.rate / other.rate) : '';
  };
  const calls = [...CHECKS, ...OTHER_CALLS]
    .filter((name) => measured.has(name))
    .map((name) => {
      const { title, rate, p99 } = measured.get(name);
      return [title, whole(rate), milliseconds(p99), CHECKS.includes(name) ? ratio(name, PEER) : ''];
    });
  const guards = GUARDS.map(([name, title]) => [
    title,
    ratio(name, 'route-open'),
    ratio(`${name}-1`, 'route-open-1'),
  ]).filter(([, ...ratios]) => ratios.some(Boolean));
  return [
    calls.length > 0 && table(['On one core', 'Per second', 'p99', 'Ratio to oidc-provider'], calls),
    guards.length > 0 && table(['Rate of an Express route, against no guard', '64 in flight', '1 in flight'], guards),
  ].filter(Boolean);
}
