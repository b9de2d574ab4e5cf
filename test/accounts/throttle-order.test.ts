import { expect, inject, it, onTestFinished } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { createSqlCounters } from '../../src/server/credentials/counters.js';
import { Throttle } from '../../src/server/credentials/throttle.js';
import { connectPostgres } from '../../src/server/database/postgres.js';
import { createDatabase } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

it.skipIf(lacks('postgres'))('refuses a right guess that is judged together with the last wrong ones', async () => {
  const url = await createDatabase(inject('postgresUrl'));
  await migratePostgres(url);
  const database = connectPostgres(url, 10);
  onTestFinished(database.close);
  const limits = { userAddress: 3, address: 100, user: 100, registration: 1 };
  const throttle = new Throttle(createSqlCounters(database.db), limits, () => 0);

  for (let round = 0; round < 10; round++) {
    const guess = { subject: `user:${round}`, address: '203.0.113.1', homeAddresses: async () => [] };
    const judges = [];
    const outcomes = ['wrong', 'wrong', 'wrong', 'right'].map((verdict, place) => {
      const attempt = () => new Promise((resolve) => judges.push({ place, judge: () => resolve(verdict) }));
      return throttle.guard(guess, attempt).catch(({ reason }) => reason);
    });
    await eventually(() => judges.length === 4);
    for (const { judge } of judges.sort((a, b) => a.place - b.place)) judge();
    expect(await Promise.all(outcomes)).toEqual(['wrong', 'wrong', 'wrong', 'RATE_LIMITED']);
  }
});
