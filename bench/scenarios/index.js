import { flood, loggingIn, refreshing } from './changes.js';
import { batch, refreshed, rest, seen, unseen } from './checks.js';
import { ready, soak } from './footprint.js';
import { argon2, betterAuth, empty, emptyByH2load, oidcProvider } from './references.js';
import { large, memory, small } from './scale.js';

/**
 * Each stage has stores and servers of its own, and its scenarios take turns. A scenario has a `name`, and either
 *
 * - `setUp(lab)`, which gives the `programs` under test and `run(seconds)`, the timed part of a round, with perhaps
 *   `prepare(seconds)` to come before it and `check()` after it; or
 * - `measure(lab)`, which runs once, after the rounds.
 */
export const STAGES = [
  [
    emptyByH2load,
    empty,
    seen,
    oidcProvider,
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
  [small.verify, large.verify, small.logout, large.logout, memory],
  [ready, soak],
];

export const SCENARIOS = STAGES.flat();
