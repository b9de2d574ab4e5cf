import { describe, expect, it } from 'vitest';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { ownRedis, snapshot } from './support/faults.js';
import { startFleet, useShared } from './support/fleet.js';
import { startTraffic } from './support/traffic.js';

describe.skipIf(lacks('postgres', 'redis'))('a Redis restarted from an older snapshot', () => {
  const fleet = useShared(async (resources) => {
    const redis = await ownRedis(resources);
    return { redis, ...(await startFleet(resources, { env: { REDIS_URL: redis.url } })) };
  });

  /** Rolls Redis back over logouts, rotations and a role's removal. `first` runs before those. */
  async function rollBack(first = async () => {}) {
    const traffic = await startTraffic(fleet);
    const lossEnds = traffic.checker.expectLostWrites();
    const older = await snapshot(fleet.redis);
    await first();
    await traffic.changeEverything();
    await traffic.directed(async ([actor]) => {
      actor.kept.push(await eventually(() => actor.login('PAIR', 'Web')));
    });
    await older.restore(async () => {
      traffic.enter('during');
      await traffic.isRefused();
      lossEnds();
    });
    return traffic;
  }

  it('revives nobody, and signs out only those whose login it lost', async () => {
    const { lostLogins } = await (await rollBack()).finish();
    expect(lostLogins).toBeGreaterThan(0);
  });

  it('serves nobody until it has replayed a long journal', async () => {
    const entry = `'{"format":1,"kind":"ended","userId":"gone' || n || '","sessionIds":["s"],"cause":"ended"}'`;
    const fill = `
      with head as (update counters set value = value + 30000 where name = 'journal' returning value)
      insert into journal select value - 30000 + n, now(), ${entry} from head, generate_series(1, 30000) n`;
    const traffic = await rollBack(() => fleet.sql(fill));
    await traffic.finish();
  });

  it('is not held up by a record that cannot be read', async () => {
    await fleet.redis.command('SET', 'user:foreign:sessions', 'of another program');
    await fleet.redis.command('HSET', 'user:garbled:sessions', 'version', '1', 'user', '{');
    const entry = (userId) => JSON.stringify({ format: 1, kind: 'ended', userId, sessionIds: ['s'], cause: 'ended' });
    const first = () => fleet.redis.command('SADD', 'hufu:journal:{0}:queue', entry('foreign'), entry('garbled'));
    await (await rollBack(first)).finish();
    const logs = fleet.servers.map(({ stdout }) => stdout).join();
    for (const userId of ['foreign', 'garbled']) expect(logs).toContain(`"userId":"${userId}","msg":"the journal skip`);
  });

  it('is caught by the checker if the journal was emptied', async () => {
    const traffic = await startTraffic(fleet);
    const lossEnds = traffic.checker.expectLostWrites();
    const older = await snapshot(fleet.redis);
    await traffic.changeEverything();
    await traffic.directed(async (actors) => {
      await older.restore(() => fleet.sql('delete from journal'));
      lossEnds();
      // Before any refresh, which reads the user and so would mend the roles.
      await Promise.all(actors.map((actor) => actor.presentAll()));
    });
    await traffic.settle();
    const counts = traffic.checker.report('a guarantee broken on purpose, by emptying the journal', fleet.crashes());
    expect(counts.revived).toBeGreaterThanOrEqual(3 * traffic.actors.length);
    expect(counts.revivedRoles).toBeGreaterThanOrEqual(traffic.actors.length);
  });

  it('is caught by the checker if it loses older sessions, or a server dies', async () => {
    const traffic = await startTraffic(fleet);
    await fleet.redis.command('FLUSHALL');
    // Behind the back of the test's own handle on it, as a crash would.
    process.kill(fleet.servers[0].child.pid, 'SIGKILL');
    await traffic.settle();
    const counts = traffic.checker.report('guarantees broken on purpose, by a flush and a kill', fleet.crashes());
    expect(counts.signedOut).toBeGreaterThanOrEqual(7 * traffic.actors.length);
    expect(counts.crashes).toBe(1);
  });
});
