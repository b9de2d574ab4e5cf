import { describe, expect, it } from 'vitest';
import * as races from './model/races.js';
import { audit, simulate } from './model/simulate.js';
import * as slips from './model/slips.js';
import { System } from './model/system.js';

// `MODEL_RUNS=1000 npx vitest run test/history/model` tries more seeds.
const SEEDS = Array.from({ length: Number(process.env.MODEL_RUNS ?? 30) }, (_, place) => place + 1);

/** Interleavings that few seeds reach. */
const RACES = [
  ['list a session that is restored while all users are listed', races.restoreDuringList],
  ['end a session that is restored while all users are signed out', races.restoreDuringEndAll],
  ['keep one of two exclusive logins that race with a loss', races.lossBetweenLogins],
  ['replace what an unfinished login replaced', races.loginAfterUnfinishedLogin],
  ['discard a session whose refresh is on its way to the row', races.discardBeforeBatch],
  ['keep through a discard a session whose row is ahead of Redis', races.discardAfterFailover],
] as const;

describe('servers that restore sessions through losses of Redis, outages of Postgres and crashes', () => {
  it('revive no session, sign nobody out, and spare Postgres', async () => {
    const runs = [];
    for (const seed of SEEDS) runs.push(await simulate(seed));
    const violations = runs.flatMap((run) => run.violations);
    expect(violations.map(({ text }) => text)).toEqual([]);
    // The runs would also pass if every answer were UNAVAILABLE, or every session in doubt.
    for (const [name, least] of Object.entries({ live: 40, ended: 100, retired: 1, restored: 10, queued: 5 })) {
      expect(runs.reduce((sum, run) => sum + run[name], 0) / runs.length, name).toBeGreaterThan(least);
    }
  }, 600_000);

  it('do the same for the same seed', async () => {
    expect(await simulate(1)).toEqual(await simulate(1));
  });

  it.each([
    ['a restore ignores the journal', slips.ignoreJournal, 'revived'],
    ['a restore has no placeholders, so that a concurrent revocation misses it', slips.skipPlaceholders, 'revived'],
    ['a login replaces only the sessions in Redis', slips.logInOnRedisAlone, 'not replaced'],
    ['a login counts only the sessions in Redis', slips.logInOnRedisAlone, 'not counted'],
    ['only Redis has a queued revocation', slips.keepNothing, 'revived'],
    ['a restore does not wait for queued revocations', slips.waitForNoKeeper, 'revived'],
    ['a session is restored as it was at its login', slips.restoreFirstGeneration, 'retired token accepted'],
    ['an outage of Postgres counts as having no rows', slips.takeOutageForNoRows, 'signed out'],
    ['any number of users are restored at once', slips.restoreWithoutLimit, 'too many restores at once'],
    ['a dead token is looked up every time', slips.forgetDeadTokens, 'asked Postgres again'],
    ["the list of a user's sessions overlooks the rows", slips.listRedisAlone, 'not listed'],
    ['the list of all sessions overlooks the rows', slips.scanRedisAlone, 'not listed'],
    ['discarding the sessions overlooks the rows', slips.beginNoSpell, 'not discarded'],
  ])('are caught if %s', async (_, slip, kind) => {
    const found = new Set();
    for (const seed of SEEDS) {
      if (!found.has(kind)) for (const violation of (await simulate(seed, slip)).violations) found.add(violation.kind);
    }
    expect([...found]).toContain(kind);
  });

  it.each(RACES)('%s', async (_, race) => {
    for (const seed of [1, 2, 3]) {
      const violations = await new System(seed).run((system) => race(system).then(() => audit(system)));
      expect(violations.map(({ text }) => text)).toEqual([]);
    }
  });
});
