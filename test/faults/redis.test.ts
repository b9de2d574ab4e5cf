import { describe, expect, it, onTestFinished } from 'vitest';
import { bearer, createHttp } from '../support/http.js';
import { outcome } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { freeze, infoField, ownRedis } from './support/faults.js';
import { metric, probe, startFleet, useShared } from './support/fleet.js';
import { startTraffic } from './support/traffic.js';

describe.skipIf(lacks('postgres', 'redis'))('a Redis that keeps its writes', () => {
  const fleet = useShared(async (resources) => {
    const redis = await ownRedis(resources, { config: ['appendonly yes', 'appendfsync no'] });
    return { redis, ...(await startFleet(resources, { env: { REDIS_URL: redis.url } })) };
  });

  it('is killed and restarted', async () => {
    const traffic = await startTraffic(fleet);
    await traffic.changeEverything();
    await fleet.redis.kill();
    traffic.enter('during');
    await traffic.isRefused();
    expect(traffic.checker.count({ phase: 'during', reason: 'OK' })).toBe(0);

    for (const server of fleet.servers) {
      expect((await probe(server.opsPort, '/readyz')).status).toBe(503);
      expect((await probe(server.opsPort, '/healthz')).status).toBe(200);
      expect(await metric(server, 'redis_up')).toBe(0);
    }
    await fleet.redis.start();
    await traffic.finish();
  });

  it('is down: REST answers 503, and no refused call runs once it is back', async () => {
    const { user } = await fleet.client.admin.createUser({ username: 'stays' });
    const { tokens } = await fleet.client.login({ trustedUserId: user.id });
    const http = createHttp((await fleet.start('gateway', { HUFU_GRPC_TARGET: fleet.servers[0].target })).url);
    const verify = () => http.get('/api/v1/auth/verify', bearer(tokens.accessToken));
    await eventually(async () => (await verify()).status === 200);

    await fleet.redis.kill();
    const refused = { status: 503, headers: { 'retry-after': '1' }, body: { reason: 'UNAVAILABLE' } };
    expect(await verify()).toMatchObject(refused);
    expect(await http.post('/api/auth/refresh', { refreshToken: tokens.refreshToken })).toMatchObject(refused);
    expect(await outcome(fleet.client.logout({ token: tokens.accessToken }))).toBe('UNAVAILABLE');
    expect(await outcome(fleet.client.login({ trustedUserId: user.id }))).toBe('UNAVAILABLE');

    await fleet.redis.start();
    for (const server of fleet.servers) await eventually(() => metric(server, 'redis_up'), 'a reconnect');
    const { sessions } = await fleet.client.admin.listSessions({ filter: { userId: user.id } });
    expect(sessions).toHaveLength(1);
    expect(await outcome(fleet.client.verify({ token: tokens.accessToken }))).toBe('OK');
  });

  it('is frozen', async () => {
    const traffic = await startTraffic(fleet);
    const thaw = freeze(fleet.redis.child.pid);
    traffic.enter('during');
    await traffic.isRefused(['verify', 'refresh', 'login']);
    thaw();
    await traffic.finish();
  });

  it('is full: logins fail, and everything else goes on', async () => {
    const traffic = await startTraffic(fleet);
    const makeRoom = () => fleet.redis.command('CONFIG', 'SET', 'maxmemory', '0');
    onTestFinished(makeRoom);
    await fleet.redis.command('CONFIG', 'SET', 'maxmemory', '1');
    traffic.enter('during');
    await expect(fleet.redis.command('SET', 'more', '1')).rejects.toThrow('OOM');
    await traffic.isRefused(['login']);
    await traffic.flows(['verify', 'refresh']);

    await traffic.directed(async (actors) => {
      for (const actor of actors) await eventually(() => actor.logout(actor.doomed[0]), 'a logout');
    });
    const [{ value: last }] = await fleet.sql("select value from counters where name = 'journal'");
    const applied = () => fleet.redis.command('GET', 'hufu:journal:{0}:applied');
    await eventually(async () => Number(await applied()) >= Number(last), 'the journal to be followed');
    await makeRoom();
    await traffic.finish();
  });

  it('has its scripts flushed', async () => {
    const traffic = await startTraffic(fleet);
    traffic.enter('during');
    for (let round = 0; round < 3; round++) {
      expect(Number(await infoField(fleet.redis, 'number_of_cached_scripts'))).toBeGreaterThan(0);
      await fleet.redis.command('SCRIPT', 'FLUSH');
      await traffic.flows();
    }
    await traffic.finish();
    expect(await infoField(fleet.redis, 'errorstat_NOSCRIPT')).toBeUndefined();
  });

  it('becomes a replica under the open connections, and serves no stale read', async () => {
    const traffic = await startTraffic(fleet);
    await traffic.directed(async ([actor]) => {
      // Of itself, so that it neither gets new data nor drops what it has. No write is under way to give it away.
      await fleet.redis.command('REPLICAOF', '127.0.0.1', fleet.redis.port);
      traffic.enter('during');
      const ready = async ({ opsPort }) => (await probe(opsPort, '/readyz')).status === 200;
      for (const server of fleet.servers) await eventually(async () => !(await ready(server)), 'the role to be seen');
      expect(await actor.verify(actor.kept[0])).toBe('UNAVAILABLE');
    });
    await traffic.isRefused();
    await fleet.redis.command('REPLICAOF', 'NO', 'ONE');
    await traffic.finish();
  });
});
