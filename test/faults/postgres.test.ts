import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { outcome } from '../support/hufu.js';
import { spawnHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { ROLE } from './support/actor.js';
import { ownPostgres, ownRedis, POSTGRES_OUTAGES, snapshot } from './support/faults.js';
import { metric, probe, startFleet, useShared } from './support/fleet.js';
import { startTraffic } from './support/traffic.js';

const QUEUE = 'hufu:journal:{0}:queue';

describe.skipIf(lacks('postgres', 'redis'))('Postgres', () => {
  const own = useShared(async (resources) => ({ postgres: await ownPostgres(resources) }));

  /** Kills every connection while an administrator's transaction waits for a lock. */
  async function killConnectionsInTransaction(fleet) {
    const traffic = await startTraffic(fleet);
    const { user } = await fleet.client.admin.createUser({ username: 'halfway', roles: [ROLE] });
    const { tokens } = await fleet.client.login({ trustedUserId: user.id });
    const holder = new pg.Client(fleet.env.DATABASE_URL);
    await holder.connect();
    onTestFinished(() => holder.end());

    // The audit entry is written after the user's row, so the transaction is caught half done.
    await holder.query('begin; lock table audit_log');
    const disabling = outcome(fleet.client.admin.updateUser({ userId: user.id, enabled: false }));
    const halfDone = `select 1 from pg_locks where relation = 'user_roles'::regclass
      and pid in (select pid from pg_locks where relation = 'audit_log'::regclass and not granted)`;
    await eventually(async () => (await holder.query(halfDone)).rowCount, 'the transaction to wait');
    traffic.enter('during');
    for (let round = 0; round < 3; round++) {
      const killed = await fleet.sql(`select pg_terminate_backend(pid) from pg_stat_activity
        where application_name = 'hufu' and datname = current_database()`);
      expect(killed.length).toBeGreaterThan(0);
      await traffic.flows();
    }
    await holder.query('rollback');

    expect(await disabling).toBe('UNAVAILABLE');
    await traffic.finish();
    expect(await fleet.sql('select state from users where id = $1', [user.id])).toEqual([{ state: 'enabled' }]);
    expect(await outcome(fleet.client.verify({ token: tokens.accessToken }))).toBe('OK');
  }

  describe('beside Redis', () => {
    const fleet = useShared(async (resources) => {
      const redis = await ownRedis(resources);
      const options = { env: { REDIS_URL: redis.url }, postgresUrl: own.postgres.url };
      return { redis, ...(await startFleet(resources, options)) };
    });

    it.each(['down', 'frozen'])('is %s: Verify, Refresh and Logout go on, and outlast a rollback', async (name) => {
      const traffic = await startTraffic(fleet);
      const { checker } = traffic;
      const lossEnds = checker.expectLostWrites();
      const older = await snapshot(fleet.redis);

      const recover = await POSTGRES_OUTAGES[name](own.postgres);
      traffic.enter('during');
      await traffic.isRefused(['login']);
      await traffic.flows(['verify', 'refresh']);
      await traffic.directed((actors) => Promise.all(actors.map((actor) => actor.logout(actor.doomed[0]))));
      expect(traffic.actors.map(({ doomed }) => doomed[0].state)).toEqual(traffic.actors.map(() => 'ended'));
      expect(await fleet.redis.command('SCARD', QUEUE)).toBeGreaterThanOrEqual(traffic.actors.length);
      for (const kind of ['verify', 'refresh', 'logout']) {
        expect(checker.count({ phase: 'during', kind, reason: 'UNAVAILABLE' }), kind).toBe(0);
      }
      // The shortest wait for Postgres is 500 ms.
      const verifies = checker.answers.filter(({ phase, kind }) => phase === 'during' && kind === 'verify');
      expect(verifies.filter(({ ms }) => ms < 400).length).toBeGreaterThan(0.8 * verifies.length);
      for (const server of fleet.servers) expect((await probe(server.opsPort, '/readyz')).status).toBe(200);

      traffic.enter('recovering');
      await recover();
      await traffic.flows();
      await eventually(async () => (await fleet.redis.command('SCARD', QUEUE)) === 0, 'the queue to be delivered');
      await older.restore(async () => lossEnds());
      await traffic.finish();
    });

    it('is down: a new replica stays alive and unready until it is back', async () => {
      const recover = await POSTGRES_OUTAGES.down(own.postgres);
      const opsPort = await freePort();
      const replica = spawnHufu(['serve'], { ...TEST_ENV, ...fleet.env, OPS_PORT: opsPort });
      onTestFinished(() => replica.stop());
      await eventually(async () => (await metric({ opsPort }, 'postgres_up')) === 0, 'it to have tried Postgres');
      expect((await probe(opsPort, '/healthz')).status).toBe(200);
      expect((await probe(opsPort, '/readyz')).status).toBe(503);
      await recover();
      await eventually(async () => (await probe(opsPort, '/readyz')).status === 200, 'it to be ready');
    });

    it('has its connections killed in a transaction', () => killConnectionsInTransaction(fleet));
  });

  describe('holding the sessions', () => {
    const fleet = useShared((resources) => startFleet(resources, { postgresUrl: own.postgres.url }));

    it.each(['down', 'frozen'])('is %s: every call is unavailable, and nobody is signed out', async (name) => {
      const traffic = await startTraffic(fleet);
      await traffic.changeEverything();
      const recover = await POSTGRES_OUTAGES[name](own.postgres);
      traffic.enter('during');
      await traffic.isRefused();
      expect(traffic.checker.count({ phase: 'during', reason: 'OK' })).toBe(0);
      for (const server of fleet.servers) {
        await eventually(async () => (await probe(server.opsPort, '/readyz')).status === 503, 'it to be unready');
        expect((await probe(server.opsPort, '/healthz')).status).toBe(200);
      }
      await recover();
      await traffic.finish();
    });

    it('has its connections killed in a transaction', () => killConnectionsInTransaction(fleet));
  });
});
