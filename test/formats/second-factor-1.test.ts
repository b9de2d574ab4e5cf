import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { PASSWORD } from '../support/credentials.js';
import { createClock, outcome, startHufu, untilTheEnd } from '../support/hufu.js';

// The sample is what a server stored and exported for a user with a second factor, under `key`. Never regenerate it: a
// new format gets a sample of its own.
const { now, key, otps, accessToken, tables, exported } = JSON.parse(
  readFileSync(join(import.meta.dirname, 'second-factor-1.json'), 'utf8'),
);

const start = () =>
  untilTheEnd(
    startHufu({ store: 'embedded', env: { HUFU_ENCRYPTION_KEY: key }, clock: createClock(now), demoUsers: false }),
  );

async function startWithRows() {
  const hufu = await start();
  for (const [name, rows] of Object.entries(tables)) {
    const [table, columns] = [sql.table(name), sql.join(Object.keys(rows[0]).map(sql.ref))];
    await sql`
      insert into ${table} (${columns})
      select ${columns} from json_populate_recordset(null::${table}, ${JSON.stringify(rows)}::text::json)`.execute(
      hufu.server.core.database.db,
    );
  }
  return hufu;
}

async function expectFactor(hufu) {
  const login = (otp) => outcome(hufu.client.login({ account: 'lin', password: PASSWORD, otp }));
  expect(await login(otps.usedTotp)).toBe('SECOND_FACTOR_INVALID');
  expect(await login(otps.usedRecoveryCode)).toBe('SECOND_FACTOR_INVALID');
  expect(await login(otps.nextTotp)).toBe('OK');
  expect(await login(otps.recoveryCode)).toBe('OK');
}

describe('a second factor of format 1', () => {
  it('opens from its row, and takes the codes that were not used', async () => {
    await expectFactor(await startWithRows());
  });

  it('imports from an export, and takes the same codes', async () => {
    const hufu = await start();
    await hufu.root.admin.importUsers({ users: [{ username: 'lin', passwordHash: exported }] });
    await expectFactor(hufu);
  });

  it('still marks the session that passed it', async () => {
    const { client } = await startWithRows();
    expect((await client.verify({ token: accessToken })).principal).toMatchObject({ userId: '7', secondFactor: true });
  });
});
