import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { openDataFolder } from '../../src/cli/data-folder.js';
import { migratePostgres } from '../../src/cli/migrate.js';
import { Resources } from '../../src/runtime/lifecycle.js';
import { initial } from '../../src/server/database/migrations/0001-initial.js';
import { connectPostgres } from '../../src/server/database/postgres.js';
import { PASSWORD } from '../support/credentials.js';
import { createClock, openScratchDatabase, outcome, startHufu } from '../support/hufu.js';
import { createDatabase, query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';

// The sample is what the first release stored and issued. Never regenerate it: a new format gets a sample of its own.
// Its record is older than its journal, as after a failover.
const { now, device, tables, record, tokens } = JSON.parse(
  readFileSync(join(import.meta.dirname, 'format-1.json'), 'utf8'),
);

/** A database with the first schema and the sample's rows, then migrated to today's. */
async function upgradedDatabase(rows) {
  const url = await createDatabase(inject('postgresUrl'));
  const database = connectPostgres(url, 1);
  await initial.up(database.bulk).finally(database.close);
  await query(
    url,
    "create table hufu_migrations as select '0001-initial' as name, '2026-12-20T00:00:00.000Z' as timestamp",
  );
  for (const [table, sample] of Object.entries(rows)) {
    const insert = `insert into ${table} overriding system value select * from json_populate_recordset(null::${table}, $1)`;
    await query(url, insert, [JSON.stringify(sample)]);
  }
  await query(url, "update counters set value = (select max(number) from journal) where name = 'journal'");
  await query(url, "select setval('audit_log_id_seq', max(id)) from audit_log");
  await migratePostgres(url);
  return url;
}

async function open(env) {
  const hufu = await startHufu({ env, clock: createClock(now), demoUsers: false });
  onTestFinished(hufu.stop);
  const verify = (name) => hufu.client.verify({ token: tokens[name].access, device });

  for (const name of ['SLIDING', 'DEVICE', 'PAIR', 'STRICT_PAIR']) {
    expect((await verify(name)).principal).toMatchObject({
      userId: '7',
      account: 'lin',
      permissions: ['articles:write'],
    });
    expect(await outcome(hufu.client.refresh({ token: tokens[name].refresh, userId: '7', device }))).toBe('OK');
  }
  expect([await outcome(verify('retired')), await outcome(verify('forcedOut'))]).toEqual([
    'TOKEN_SUPERSEDED',
    'SESSION_FORCED_OUT',
  ]);
  expect((await hufu.root.admin.listAuditEntries({ kind: 'user_create' })).entries).toMatchObject([{ userId: '7' }]);
  expect((await hufu.client.login({ account: 'LIN@example.com', password: PASSWORD })).user.nickname).toBe('小林');
  return verify;
}

describe('format 1', () => {
  it.skipIf(lacks('postgres', 'redis'))('opens from Redis, with its journal and its tokens', async () => {
    const redis = await startRedis();
    onTestFinished(redis.stop);
    await redis.command('HSET', 'user:7:sessions', ...Object.entries(record).flat());
    const verify = await open({ DATABASE_URL: await upgradedDatabase(tables), REDIS_URL: redis.url });
    expect(await outcome(verify('journalled'))).toBe('SESSION_ENDED');
  });

  it.skipIf(lacks('postgres'))('opens from the SQL store', async () => {
    const row = { user_id: '7', fields: record, expires_at: new Date(now + 604_800_000) };
    const verify = await open({ DATABASE_URL: await upgradedDatabase({ ...tables, session_records: [row] }) });
    expect(await outcome(verify('journalled'))).toBe('OK');
  });

  it("keeps a data folder's secrets, and refuses a folder from a later release untouched", async () => {
    const folder = mkdtempSync(join(tmpdir(), 'hufu-folder-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const file = join(folder, 'hufu.json');
    writeFileSync(file, '{"format":1,"jwtSecret":"a","apiKey":"b"}');
    const { state, release } = await openDataFolder(folder);
    release();
    expect(state).toMatchObject({ jwtSecret: 'a', apiKey: 'b' });

    writeFileSync(file, '{"format":2}');
    await expect(openDataFolder(folder)).rejects.toThrow('has format 2');
    expect(readFileSync(file, 'utf8')).toBe('{"format":2}');
  });

  it("embeds the Postgres major that wrote a data folder's database", async () => {
    const resources = new Resources();
    onTestFinished(() => resources.release());
    const { db } = await openScratchDatabase(resources);
    const { version } = await db.selectNoFrom((select) => select.fn('version').as('version')).executeTakeFirst();
    expect(version).toMatch(/^PostgreSQL 18\./);
  });
});
