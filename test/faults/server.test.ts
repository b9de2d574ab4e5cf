import { once } from 'node:events';
import { credentials, makeGenericClientConstructor } from '@grpc/grpc-js';
import { service as healthService } from 'grpc-health-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { CLOSE_TIMEOUT } from '../../src/runtime/listen.js';
import { freePort } from '../support/host.js';
import { bearer, createHttp } from '../support/http.js';
import { outcome } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { ANSWER_LIMIT } from './support/checker.js';
import { freeze, ownRedis } from './support/faults.js';
import { metric, startFleet, targetOf, useShared } from './support/fleet.js';
import { startRelay } from './support/relay.js';
import { startTraffic } from './support/traffic.js';

const refreshesOf = (server) => server.stdout.split('"method":"Refresh","reason":"OK"').length - 1;

describe.skipIf(lacks('postgres', 'redis'))('a server', () => {
  const fleet = useShared(async (resources) => {
    const redis = await ownRedis(resources);
    return { redis, ...(await startFleet(resources, { env: { REDIS_URL: redis.url } })) };
  });

  async function signIn(username, request = {}) {
    const { user } = await fleet.client.admin.createUser({ username });
    return (await fleet.client.login({ trustedUserId: user.id, ...request })).tokens;
  }

  async function startOwn(command, env) {
    const run = await fleet.start(command, env);
    onTestFinished(() => run.stop());
    return run;
  }

  it('is killed in mid-refresh, and the client retries on another', async () => {
    const [doomed, other] = [await startOwn('serve'), fleet.servers[0]];
    const relay = await startRelay(doomed.port);
    const traffic = await startTraffic(fleet, { api: fleet.connect(targetOf([relay, other])) });
    await eventually(() => refreshesOf(doomed) > 0, 'both servers to be in use');

    let cutOff = 0;
    await traffic.directed(async (actors) => {
      traffic.enter('during');
      relay.withholding = true;
      const before = refreshesOf(doomed);
      // Policy by policy, so that each is spread over both servers.
      const calls = [0, 1, 2, 3].flatMap((place) => actors.map((actor) => actor.refresh(actor.kept[place])));
      await eventually(() => refreshesOf(doomed) - before >= calls.length / 2, 'refreshes to be stored');
      cutOff = refreshesOf(doomed) - before;
      await doomed.stop();
      const reasons = await Promise.all(calls);
      expect(new Set(reasons.slice(0, 3 * actors.length))).toEqual(new Set(['OK']));
      expect(reasons.slice(3 * actors.length)).toContain('UNAVAILABLE');
    });
    await traffic.flows();
    const { lostStrictAnswers } = await traffic.finish();
    expect(lostStrictAnswers).toBeGreaterThan(0);
    expect(lostStrictAnswers).toBeLessThan(cutOff);
  });

  it('sheds load with a clear status, as does a gateway, and recovers', async () => {
    const { accessToken: token } = await signIn('crowded');
    const [server, gateway] = await Promise.all([
      startOwn('serve', { HUFU_MAX_IN_FLIGHT: '4' }),
      startOwn('gateway', { HUFU_MAX_IN_FLIGHT: '4', HUFU_GRPC_TARGET: fleet.servers[0].target }),
    ]);
    const client = fleet.connect(server.target);
    // A timeout of its own keeps a call out of the client's batches.
    const verify = () => client.verify({ token }, { timeout: 30_000 });
    const get = () => createHttp(gateway.url).get('/api/v1/auth/verify', bearer(token));
    await eventually(async () => (await verify()) && (await get()).status === 200);

    const thawRedis = freeze(fleet.redis.child.pid);
    const failures = await Promise.all(Array.from({ length: 40 }, () => verify().catch((error) => error)));
    thawRedis();
    const shed = failures.filter(({ message }) => message === 'the server is overloaded');
    expect(shed.length).toBeGreaterThan(0);
    expect(shed[0]).toMatchObject({ reason: 'UNAVAILABLE', retryAfter: 1 });
    await eventually(verify);
    expect(await metric(server, 'grpc_in_flight')).toBe(0);

    const thawServer = freeze(fleet.servers[0].child.pid);
    const answers = [];
    const requests = Array.from({ length: 40 }, async () => answers.push(await get()));
    await eventually(() => answers.length >= 36, 'the surplus to be refused');
    thawServer();
    await Promise.all(requests);
    expect(answers[0]).toMatchObject({ status: 503, headers: { 'retry-after': '1' }, body: { reason: 'UNAVAILABLE' } });
    await eventually(async () => (await get()).status === 200);
    expect(fleet.crashes()).toEqual([]);
  });

  it('tells an open health watch that it is stopping, and is not held up by it', async () => {
    const server = await startOwn('serve');
    const health = new (makeGenericClientConstructor(healthService, 'Health'))(
      server.target,
      credentials.createInsecure(),
    );
    onTestFinished(() => health.close());
    const watch = health.watch({ service: '' });
    const statuses = [];
    watch.on('data', ({ status }) => statuses.push(status));
    await eventually(() => statuses.length > 0);

    const started = performance.now();
    await Promise.all([once(watch, 'end'), server.stop('SIGTERM')]);
    expect(statuses).toEqual(['SERVING', 'NOT_SERVING']);
    expect(server.child.exitCode).toBe(0);
    expect(performance.now() - started).toBeLessThan(CLOSE_TIMEOUT);
  });

  it('asks callers to reconnect at the maximum connection age, and fails no call over it', async () => {
    const relay = await startRelay((await startOwn('serve', { GRPC_MAX_CONNECTION_AGE: '1s' })).port);
    const traffic = await startTraffic(fleet, { api: fleet.connect(targetOf([relay])) });
    traffic.enter('during');
    const before = relay.connections;
    await eventually(() => relay.connections >= before + 2, 'two reconnects');
    await traffic.finish();
    expect(traffic.checker.count({ reason: 'UNAVAILABLE' })).toBe(0);
  });

  it('is out of reach for a moment, and a login waits for it rather than fail', async () => {
    const { user } = await fleet.client.admin.createUser({ username: 'patient' });
    async function loginAcrossGap() {
      const port = await freePort();
      const client = fleet.connect(targetOf([{ port }]));
      const login = outcome(client.login({ trustedUserId: user.id }));
      expect(await client.isReady(50)).toBe(false);
      await startRelay(fleet.servers[0].port, port);
      return login;
    }
    // The wait is short, so a busy machine may need a second try.
    expect([await loginAcrossGap(), await loginAcrossGap()]).toContain('OK');
  });

  it('is frozen, and the client gives up at its own deadline', async () => {
    const { accessToken: token } = await signIn('waiting');
    const client = fleet.connect(fleet.servers[0].target, { timeout: undefined });
    await eventually(() => client.verify({ token }));
    freeze(fleet.servers[0].child.pid);
    const started = performance.now();
    expect(await outcome(client.verify({ token }))).toBe('UNAVAILABLE');
    expect(performance.now() - started).toBeLessThan(ANSWER_LIMIT);
  });

  it('reads metadata that is not ASCII', async () => {
    const device = { platform: '鸿蒙', fingerprint: '设备,№ 1' };
    const { accessToken } = await signIn('abroad', { policy: Policy.DEVICE, device });
    expect(await outcome(fleet.client.account.getProfile({}, { accessToken, device }))).toBe('OK');
    const stranger = { ...device, fingerprint: '设备,№ 2' };
    expect(await outcome(fleet.client.account.getProfile({}, { accessToken, device: stranger }))).toBe(
      'DEVICE_MISMATCH',
    );
  });
});
