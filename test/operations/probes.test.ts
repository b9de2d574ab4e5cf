import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { startHufu } from '../support/hufu.js';
import { opsOf, scrape } from '../support/metrics.js';
import { createDatabase, query } from '../support/postgres.js';
import { spawnHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { closeDatabase } from './close-database.js';

const READY = { live: 200, ready: 200 };
const UNREADY = { live: 200, ready: 503 };

async function probe(service) {
  const ops = opsOf(service);
  return { live: (await ops.get('/healthz')).status, ready: (await ops.get('/readyz')).status };
}

const becomes = (service, state) => expect.poll(() => probe(service), { timeout: 20_000 }).toEqual(state);
const gauge = (service, name) => expect.poll(async () => (await scrape(service)).sum(name), { timeout: 20_000 });

async function start(options) {
  const hufu = await startHufu({ demoUsers: false, ...options });
  onTestFinished(hufu.stop);
  await becomes(hufu.server, READY);
  await becomes(hufu.gateway, READY);
  return hufu;
}

describe.skipIf(lacks('postgres', 'redis'))('the probes', () => {
  it('call a server live but unready until its schema is migrated', async () => {
    const DATABASE_URL = await createDatabase(inject('postgresUrl'));
    const server = { opsPort: await freePort() };
    const run = spawnHufu(['serve'], { ...TEST_ENV, DATABASE_URL, OPS_PORT: String(server.opsPort) });
    onTestFinished(() => run.stop());
    await eventually(async () => (await scrape(server)).sum('hufu_postgres_up') === 1, 'the server to wait');
    expect(await probe(server)).toEqual(UNREADY);
    // HufuNoServer relies on this.
    expect((await scrape(server)).matching('hufu_grpc_in_flight')).toEqual([]);
    await migratePostgres(DATABASE_URL);
    await becomes(server, READY);
  });

  it('call a server live but unready while Redis is down, and its gateway ready to say so', async () => {
    const { server, gateway, redis } = await start({ store: 'redis' });
    await redis.kill();
    await becomes(server, UNREADY);
    expect((await scrape(server)).matching('hufu_redis_up')).toMatchObject([{ value: 0 }]);
    expect(await probe(gateway)).toEqual(READY);
    await redis.start();
    await becomes(server, READY);
    await gauge(server, 'hufu_redis_up').toBe(1);
  });

  it('keep a server with Redis ready while Postgres is down, and the gauges show what waits', async () => {
    const hufu = await start({ store: 'redis' });
    const { tokens } = await hufu.signIn(await hufu.createUser({ password: '' }));
    const reopen = await closeDatabase(hufu.env.DATABASE_URL);
    await gauge(hufu.server, 'hufu_postgres_up').toBe(0);
    await hufu.client.logout({ token: tokens.accessToken });
    expect(await probe(hufu.server)).toEqual(READY);
    const during = await scrape(hufu.server);
    expect(during.sum('hufu_journal_queued')).toBe(1);
    expect(during.sum('hufu_audit_queued')).toBeGreaterThan(0);

    await reopen();
    await gauge(hufu.server, 'hufu_postgres_up').toBe(1);
    await gauge(hufu.server, 'hufu_journal_queued').toBe(0);
    await gauge(hufu.server, 'hufu_audit_queued').toBe(0);
  });

  it('show a read-only Postgres as down although reads succeed, and keep the server ready', async () => {
    const hufu = await start({ store: 'postgres' });
    const name = new URL(hufu.env.DATABASE_URL).pathname.slice(1);
    const alter = (change) => query(inject('postgresUrl'), `alter database ${name} ${change}`);
    await alter('set default_transaction_read_only = on');
    await (await closeDatabase(hufu.env.DATABASE_URL))();
    await eventually(() => hufu.root.admin.listUsers({}), 'a read');
    expect((await scrape(hufu.server)).matching('hufu_postgres_up')).toMatchObject([{ value: 0 }]);
    await becomes(hufu.server, READY);
    await alter('reset all');
    await gauge(hufu.server, 'hufu_postgres_up').toBe(1);
  });

  it('call a server without Redis live but unready while Postgres is down', async () => {
    const { server, env } = await start({ store: 'postgres' });
    const reopen = await closeDatabase(env.DATABASE_URL);
    await becomes(server, UNREADY);
    await reopen();
    await becomes(server, READY);
  });

  it('call a gateway live but unready when it reaches no server', async () => {
    const { server, gateway } = await start({ store: 'postgres' });
    await gauge(gateway, 'hufu_gateway_connected').toBe(1);
    await server.close();
    await becomes(gateway, UNREADY);
    expect((await scrape(gateway)).matching('hufu_gateway_connected')).toMatchObject([{ value: 0 }]);
  });

  it('turn unready at the start of a drain, while requests are still served', async () => {
    const { server, gateway, http } = await start({ store: 'postgres' });
    for (const service of [server, gateway]) {
      service.drain();
      expect(await probe(service)).toEqual(UNREADY);
    }
    expect(await http.get('/.well-known/jwks.json')).toMatchObject({ status: 200, headers: { connection: 'close' } });
  });
});
