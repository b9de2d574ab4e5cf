// The figures that come from more than one scenario, or that are not rates.
import { bytes, megabytes, milliseconds, percent, times } from './format.js';

/** Both generators load the same handler, and the faster counts: a slow load generator must not flatter Hufu. */
const EMPTY = ['empty', 'h2load'];

/** A scenario, and then the scenarios that measure what it is compared with. */
const RATIOS = [
  ['hits', 'oidc-provider'],
  ['batch', 'oidc-provider'],
  ['verify', 'oidc-provider'],
  ['unseen', 'oidc-provider'],
  ['rest', 'oidc-provider'],
  ['rest', 'better-auth'],
  ['batch', ...EMPTY],
  ['verify', ...EMPTY],
  ['refresh', ...EMPTY],
  ['login', 'argon2'],
  ...['', '-1'].flatMap((inFlight) => [
    [`route-cached${inFlight}`, `route-open${inFlight}`],
    [`route-jose${inFlight}`, `route-open${inFlight}`],
    [`route-uncached${inFlight}`, `route-open${inFlight}`],
    [`route-cached${inFlight}`, `route-jose${inFlight}`],
  ]),
  ['check-cached', 'route-open'],
  ['churn-cached', 'churn'],
  ['once-cached', 'once'],
];

const change = (before, after) => `${after < before ? '-' : '+'}${Math.abs((100 * after) / before - 100).toFixed(1)}%`;
const changeOfRate = (before, after) => change(before.rate, after.rate);
/** A server that lets the leases expire is doing less than it was asked. */
const pollingCost = ({ systemCpu, hitRate }) => (hitRate < 0.99 ? 'leases expired' : percent(systemCpu));

/** What is measured, the scenarios that it needs, and how to show their results. */
const MEASURES = [
  ['Verify rate, from 100,000 to 1,000,000 sessions', ['verify-100k', 'verify-1m'], changeOfRate],
  ['ForceLogout rate, from 100,000 to 1,000,000 sessions', ['logout-100k', 'logout-1m'], changeOfRate],
  ['Redis memory per session, with two sessions per user', ['memory'], (redis) => bytes(redis.bytesASession)],
  ['Redis memory per session, with one session per user', ['memory'], (redis) => bytes(redis.bytesALoneSession)],
  [
    'Redis memory per session, with two sessions and five attributes',
    ['memory'],
    (redis) => bytes(redis.bytesALabelledSession),
  ],
  [
    'Redis memory per session, with one session and five attributes',
    ['memory'],
    (redis) => bytes(redis.bytesALoneLabelledSession),
  ],
  ['Time until the server is ready', ['ready'], ({ readyAfter }) => milliseconds(readyAfter)],
  ['Peak memory of the server in the soak test', ['soak'], ({ peakRss }) => megabytes(peakRss)],
  [
    'Server memory, from the second to the last fifth of the soak',
    ['soak'],
    (rss) => change(rss.earlyRss, rss.lateRss),
  ],
  ["Use of the server's core by 200 polling callers", ['pollers'], pollingCost],
  ['Peak heap of a full verify cache', ['cache-memory'], ({ peakHeap }) => megabytes(peakHeap)],
  [
    'Heap of a full verify cache, from the second to the last sample',
    ['cache-memory'],
    ({ samples }) => change(samples[1].heap, samples.at(-1).heap),
  ],
];

/**
 * A row for each ratio whose scenarios have run: the two titles, and the ratio of their rates.
 * @param {Map<string, { title: string, rate: number }>} measured by the scenario's name
 */
export function ratioRows(measured) {
  return RATIOS.filter((names) => names.every((name) => measured.has(name))).map((names) => {
    const [own, ...others] = names.map((name) => measured.get(name));
    const [fastest] = others.toSorted((a, b) => b.rate - a.rate);
    return [own.title, fastest.title, times(own.rate / fastest.rate)];
  });
}

/**
 * A row for each other measure whose scenarios have run: its title, and its figure.
 * @param {Map<string, object>} measured by the scenario's name
 */
export function measureRows(measured) {
  return MEASURES.filter(([, names]) => names.every((name) => measured.has(name))).map(([title, names, show]) => [
    title,
    show(...names.map((name) => measured.get(name))),
  ]);
}
