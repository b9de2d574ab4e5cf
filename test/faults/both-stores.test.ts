import { describe, expect, it } from 'vitest';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { freeze, ownPostgres, ownRedis, POSTGRES_OUTAGES, snapshot } from './support/faults.js';
import { startFleet, useShared } from './support/fleet.js';
import { startTraffic } from './support/traffic.js';

/** What Kubernetes allows by default between SIGTERM and SIGKILL. */
const GRACE_PERIOD = 30_000;

describe.skipIf(lacks('postgres', 'redis'))('Postgres', () => {
  const fleet = useShared(async (resources) => {
    const [postgres, redis] = [await ownPostgres(resources), await ownRedis(resources)];
    const options = { env: { REDIS_URL: redis.url }, postgresUrl: postgres.url };
    return { postgres, redis, ...(await startFleet(resources, options)) };
  });

  it('is down while Redis drops its connections, which loses nothing and so stops nothing', async () => {
    const traffic = await startTraffic(fleet, { cacheFrom: fleet.servers });
    const recover = await POSTGRES_OUTAGES.down(fleet.postgres);
    traffic.enter('during');
    expect(await fleet.redis.command('CLIENT', 'KILL', 'TYPE', 'normal')).toBeGreaterThanOrEqual(2);
    await traffic.flows(['verify', 'refresh']);
    await recover();
    await traffic.finish();
  });

  it('is down while Redis rolls back, which then serves nobody until it is back', async () => {
    const traffic = await startTraffic(fleet, { cacheFrom: fleet.servers });
    const lossEnds = traffic.checker.expectLostWrites();
    const older = await snapshot(fleet.redis);
    await traffic.changeEverything();
    let recover: () => unknown;
    // With no logout in between: one that neither store kept is beyond saving.
    await traffic.directed(async () => {
      recover = await POSTGRES_OUTAGES.down(fleet.postgres);
      await older.restore(async () => lossEnds());
      traffic.enter('during');
    });
    await traffic.isRefused();
    expect(traffic.checker.count({ phase: 'during', reason: 'OK', fromMemory: false })).toBe(0);
    await recover();
    await traffic.finish();
  });

  it('is down, and Redis then loses a logout but keeps its queued entry', async () => {
    // One server alone, or the other would deliver the queue for it.
    const [server, other] = fleet.servers;
    const traffic = await startTraffic(fleet, { api: fleet.connect(server.target), cacheFrom: [server] });
    freeze(other.child.pid);
    await traffic.directed(async (actors) => {
      const keys = actors.map(({ id }) => `user:${id}:sessions`);
      for (const key of keys) await fleet.redis.command('COPY', key, `before:${key}`);
      const recover = await POSTGRES_OUTAGES.down(fleet.postgres);
      traffic.enter('during');
      for (const actor of actors) await eventually(() => actor.logout(actor.doomed[0]), 'a logout');

      // This is what a replica holds if its primary dies between the two writes of a logout.
      for (const key of keys) await fleet.redis.command('RENAME', `before:${key}`, key);
      const verdict = (actor) => eventually(async () => (await actor.verify(actor.doomed[0])) !== 'UNAVAILABLE');
      let verdicts = [];
      await (await snapshot(fleet.redis)).restore(async () => {
        await recover();
        // Already waiting, so that they are served the moment that a server trusts Redis.
        verdicts = actors.map(verdict);
      });
      await Promise.all(verdicts);
    });
    await traffic.finish();
  });

  it('is frozen together with Redis', async () => {
    const traffic = await startTraffic(fleet, { cacheFrom: fleet.servers });
    let thaws = [];
    await traffic.directed(async () => {
      thaws = [await POSTGRES_OUTAGES.frozen(fleet.postgres), freeze(fleet.redis.child.pid)];
      traffic.enter('during');
    });
    await traffic.isRefused();
    expect(traffic.checker.count({ phase: 'during', reason: 'OK', fromMemory: false })).toBe(0);
    for (const thaw of thaws) thaw();
    await traffic.finish();
  });

  it('is frozen together with Redis, and a server still stops when it is told to', async () => {
    const server = await fleet.start('serve');
    const traffic = await startTraffic(fleet, { api: fleet.connect(server.target) });
    await POSTGRES_OUTAGES.frozen(fleet.postgres);
    freeze(fleet.redis.child.pid);
    await traffic.isRefused();
    const started = performance.now();
    await server.stop('SIGTERM');
    expect(server.child.exitCode).toBe(0);
    expect(performance.now() - started).toBeLessThan(GRACE_PERIOD);
  });
});
