import { cacheMemory } from './cache/memory.js';
import { pollers } from './cache/polling.js';
import { checks, routes } from './cache/routes.js';
import { churn, hits, once } from './cache/verifying.js';
import { watch } from './cache/watching.js';
import { flood, loggingIn, refreshing } from './changes.js';
import { batch, refreshed, rest, seen, unseen } from './checks.js';
import { firstLogins } from './first-logins.js';
import { ready, soak } from './footprint.js';
import { durable } from './history/durable.js';
import { growth } from './history/growth.js';
import { wipe } from './history/wipe.js';
import { logouts } from './logouts.js';
import { argon2, betterAuth, empty, emptyByH2load, oidcProvider } from './references.js';
import { refusals } from './refusals.js';
import { large, memory, small } from './scale.js';

const CACHE_STAGES = [
  // The caching gateway polls on after its round. At one end of the order, it is waited for only in every other round.
  [watch, ...churn, ...once, ...routes, ...checks, cacheMemory],
  [pollers],
  logouts,
];

/**
 * Each stage has stores and servers of its own, and its scenarios take turns. A scenario has a `name`, and either
 *
 * - `setUp(lab)`, which gives the `programs` under test and `run(seconds)`, the timed part of a round, with perhaps
 *   `prepare(seconds)` to come before it and `check(round)` after it, which may give more figures; or
 * - `measure(lab)`, which runs once, after the rounds.
 *
 * One that `isBrief` gets fewer rounds, to keep the run short. `describe(result)` adds to the report; if the
 * scenario `hasSection`, it fills the section of that name in bench/results.md, and can be measured on its own.
 */
export const STAGES = [
  [
    emptyByH2load,
    empty,
    seen,
    oidcProvider,
    hits,
    unseen,
    batch,
    rest,
    betterAuth,
    refreshed,
    refreshing,
    argon2,
    loggingIn,
    flood,
  ],
  [firstLogins],
  [refusals],
  [small.verify, large.verify, small.logout, large.logout, memory],
  [durable],
  [wipe],
  [growth],
  ...CACHE_STAGES,
  [ready, soak],
];

export const SCENARIOS = STAGES.flat();

const namesOf = (scenarios) => scenarios.map(({ name }) => name);

export const GROUPS = {
  cache: namesOf([oidcProvider, hits, ...CACHE_STAGES.flat()]),
  routes: namesOf(routes),
};
