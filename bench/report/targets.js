import { megabytes, milliseconds, percent, whole } from './format.js';

/** Where several scenarios measure one reference, the fastest counts: a slow load generator must not flatter Hufu. */
const REFERENCES = {
  empty: { label: 'the empty handler', names: ['empty', 'h2load'] },
  argon2: { label: 'bare argon2id' },
  'route-open': { label: 'the unguarded route' },
  'route-open-1': { label: 'the unguarded route' },
  churn: { label: 'the client without a cache' },
  once: { label: 'the client without a cache' },
};

/** Rounded down, so that a miss never reads as the target itself. */
const times = (ratio) => `${(Math.floor(ratio * 100) / 100).toFixed(2)} ×`;
const change = (ratio) => `${ratio < 1 ? '-' : '+'}${Math.abs(100 * ratio - 100).toFixed(1)}%`;

function atLeast(measure, name, factor, reference) {
  const { label = reference, names = [reference] } = REFERENCES[reference] ?? {};
  return {
    measure,
    goal: `at least ${factor} × ${label}`,
    needs: [name, ...names],
    judge(own, ...others) {
      const ratio = own.rate / Math.max(...others.map(({ rate }) => rate));
      return [times(ratio), ratio >= factor];
    },
  };
}

const under = (measure, name, figure, limit, show, goal) => ({
  measure,
  goal,
  needs: [name],
  judge: (result) => [show(result[figure]), result[figure] < limit],
});

const scales = (measure, name) => ({
  measure: `${measure}, 1,000,000 sessions against 100,000`,
  goal: 'within 15%',
  needs: [`${name}-1m`, `${name}-100k`],
  judge: (large, small) => [change(large.rate / small.rate), Math.abs(large.rate / small.rate - 1) <= 0.15],
});

const fits = (measure, figure) => ({
  measure,
  goal: 'at most 1 KB',
  needs: ['memory'],
  judge: (result) => [`${whole(result[figure])} bytes`, result[figure] <= 1000],
});

const aheadOfJose = (measure, suffix) => ({
  measure,
  goal: 'ahead of jose',
  needs: [`route-cached${suffix}`, `route-jose${suffix}`],
  judge: (own, jose) => [times(own.rate / jose.rate), own.rate > jose.rate],
});

const CACHE_TARGETS = [
  atLeast('Cache hits', 'hits', 150, 'oidc-provider'),
  atLeast('Express route with the cache, 64 in flight', 'route-cached', 0.85, 'route-open'),
  aheadOfJose('Express route with the cache, 64 in flight', ''),
  atLeast('Express route with the cache, 1 in flight', 'route-cached-1', 0.7, 'route-open-1'),
  aheadOfJose('Express route with the cache, 1 in flight', '-1'),
  atLeast('Tokens used 20 times, with 50 logouts a second', 'churn-cached', 5, 'churn'),
  atLeast('Tokens used once, with the cache', 'once-cached', 0.9, 'once'),
  atLeast('/auth/check with the cache', 'check-cached', 0.8, 'route-open'),
  {
    measure: '200 polling callers',
    goal: "at most 25% of the server's core",
    needs: ['pollers'],
    // A server that lets the leases lapse is doing less than it was asked.
    judge: ({ systemCpu, hitRate }) =>
      hitRate < 0.99 ? ['leases lapsed', false] : [percent(systemCpu), systemCpu <= 0.25],
  },
  under('Logout while leases are in use', 'logout-leased', 'p99', 700, milliseconds, 'p99 under 700 ms'),
  under(
    'Logout on Postgres alone while leases are in use',
    'logout-sql-leased',
    'p99',
    700,
    milliseconds,
    'p99 under 700 ms',
  ),
  under('A watch fires after ForceLogout', 'watch', 'p99', 1000, milliseconds, 'p99 under 1 s'),
  under('Heap of a full cache, at its peak', 'cache-memory', 'peakHeap', 50e6, megabytes, 'under 50 MB'),
  {
    measure: 'That heap, last sample against the second',
    goal: 'flat: at most +5%',
    needs: ['cache-memory'],
    judge: ({ samples }) => [
      change(samples.at(-1).heap / samples[1].heap),
      samples.at(-1).heap <= 1.05 * samples[1].heap,
    ],
  },
];

/** Only `--against` runs both sides of these. */
const keepsUp = (measure, name) => ({
  measure,
  goal: "at most 10% below the commit's rate",
  needs: [`${name}-today`, `${name}-commit`],
  judge: (today, commit) => [change(today.rate / commit.rate), today.rate >= 0.9 * commit.rate],
});

const TARGETS = [
  atLeast('gRPC Verify', 'verify', 0.65, 'empty'),
  atLeast('gRPC Verify', 'verify', 2.3, 'oidc-provider'),
  atLeast('Verify of tokens never seen', 'unseen', 1.2, 'oidc-provider'),
  atLeast('BatchVerify of 64, in tokens', 'batch', 3, 'empty'),
  atLeast('BatchVerify of 64, in tokens', 'batch', 10, 'oidc-provider'),
  atLeast('REST verify', 'rest', 1, 'oidc-provider'),
  atLeast('REST verify', 'rest', 5, 'better-auth'),
  atLeast('gRPC Refresh', 'refresh', 0.1, 'empty'),
  under('gRPC Refresh', 'refresh', 'p99', 500, milliseconds, 'p99 under 500 ms'),
  atLeast('Login', 'login', 0.8, 'argon2'),
  under('Verify of unseen tokens in a flood of logins', 'flood', 'p99', 50, milliseconds, 'p99 under 50 ms'),
  scales('Verify', 'verify'),
  scales('ForceLogout', 'logout'),
  fits('Redis a session, at two sessions a user', 'bytesASession'),
  fits('Redis a session, at one session a user', 'bytesALoneSession'),
  under('Time until the server is ready', 'ready', 'readyAfter', 2000, milliseconds, 'within 2 s'),
  under('Peak memory in the soak', 'soak', 'peakRss', 250e6, megabytes, 'under 250 MB'),
  {
    measure: 'Memory, last fifth of the soak against the second',
    goal: 'flat: at most +5%',
    needs: ['soak'],
    judge: ({ earlyRss, lateRss }) => [change(lateRss / earlyRss), lateRss <= 1.05 * earlyRss],
  },
  ...CACHE_TARGETS,
  keepsUp('Logout while no lease is in use', 'logout'),
  keepsUp('Logout on Postgres alone while no lease is in use', 'logout-sql'),
];

/** A row for each target whose scenarios have run: what was measured, its goal, the figure, and the verdict. */
export function judgeTargets(results) {
  return TARGETS.filter(({ needs }) => needs.every((name) => results.has(name))).map(
    ({ measure, goal, needs, judge }) => {
      const [figure, isMet] = judge(...needs.map((name) => results.get(name)));
      return [measure, goal, figure, isMet ? 'met' : '**missed**'];
    },
  );
}
