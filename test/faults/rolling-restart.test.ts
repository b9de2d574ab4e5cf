import { describe, expect, it, onTestFinished } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { PASSWORD } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { ownRedis } from './support/faults.js';
import { probe, startFleet, targetOf, useShared } from './support/fleet.js';
import { restApi } from './support/rest-api.js';
import { startTraffic } from './support/traffic.js';

/**
 * Keeps both servers busy with the calls that no client may send again: logins by password, and strict refreshes, which
 * wait for the caches' leases. The function that it returns stops them, and gives their failures.
 */
function keepUnrepeatableCallsInFlight({ client }) {
  let isRunning = true;
  const failures = [];
  async function loop(username, step) {
    await client.admin.createUser({ username, password: PASSWORD });
    const login = () => client.login({ account: username, password: PASSWORD, policy: Policy.STRICT_PAIR });
    const refresh = ({ tokens }) => client.refresh({ token: tokens.refreshToken, policy: Policy.STRICT_PAIR });
    for (let last = await login(); isRunning; ) last = await { login, refresh }[step](last);
  }
  const loops = ['login', 'refresh', 'refresh', 'refresh', 'refresh'].map((step, place) =>
    loop(`busy${place}`, step).catch((error) => failures.push(`${step}: ${(error.cause ?? error).message}`)),
  );
  async function stop() {
    isRunning = false;
    await Promise.all(loops);
    return failures;
  }
  onTestFinished(stop);
  return stop;
}

const verifiesOf = async ({ opsPort }) =>
  Number(
    /^hufu_grpc_requests_total{method="Verify",reason="OK"} (\d+)/m.exec((await probe(opsPort, '/metrics')).text)[1],
  );

describe.skipIf(lacks('postgres', 'redis'))('a rolling restart', () => {
  const fleet = useShared(async (resources) => {
    const redis = await ownRedis(resources);
    return startFleet(resources, { env: { REDIS_URL: redis.url, HUFU_SHUTDOWN_DELAY: '3s' } });
  });

  it('of two servers and two caching gateways fails no request', async () => {
    const balanced = [];
    async function addGateway(port) {
      const env = { PORT: port, HUFU_GRPC_TARGET: targetOf(fleet.servers), HUFU_VERIFY_CACHE: 'true' };
      const gateway = await fleet.start('gateway', env);
      await eventually(async () => (await probe(gateway.opsPort, '/readyz')).status === 200, 'a ready gateway');
      balanced.push(Object.assign(gateway, { answered: 0 }));
      return gateway;
    }
    const gateways = [await addGateway(await freePort()), await addGateway(await freePort())];
    const grpc = await startTraffic(fleet, { users: 4, cacheFrom: fleet.servers });
    const rest = await startTraffic(fleet, {
      users: 4,
      policies: ['PAIR'],
      api: restApi(balanced),
      password: PASSWORD,
    });
    const stopCalls = keepUnrepeatableCallsInFlight(fleet);
    const flows = () => Promise.all([grpc.flows(), rest.flows()]);
    for (const traffic of [grpc, rest]) traffic.enter('during');

    /** As Kubernetes does it: the signal comes first, and traffic still arrives after the pod has turned unready. */
    async function terminate(run, served, leaveBalancer = () => {}) {
      const stopped = run.stop('SIGTERM');
      await eventually(async () => (await probe(run.opsPort, '/readyz')).status === 503, 'it to turn unready');
      const before = await served();
      await eventually(async () => (await served()) > before, 'it to go on serving');
      expect((await probe(run.opsPort, '/healthz')).status).toBe(200);
      leaveBalancer();
      await stopped;
      expect(run.child.exitCode).toBe(0);
    }

    // Servers are never taken out of the clients' list, so calls arrive up to the moment that they close.
    for (const server of fleet.servers) {
      await terminate(server, () => verifiesOf(server));
      await flows();
      const successor = await fleet.start('serve', { GRPC_PORT: server.port });
      await eventually(() => verifiesOf(successor), 'the new server to be found');
    }
    expect(await stopCalls()).toEqual([]);
    for (const gateway of gateways) {
      const leave = () => balanced.splice(balanced.indexOf(gateway), 1);
      await terminate(gateway, () => gateway.answered, leave);
      const successor = await addGateway(gateway.port);
      await eventually(() => successor.answered, 'the new gateway to be used');
    }

    await grpc.finish('a rolling restart, over gRPC');
    await rest.finish('a rolling restart, over REST');
    const answers = [grpc, rest].flatMap(({ checker }) => checker.answers);
    expect(answers.filter(({ reason }) => reason === 'UNAVAILABLE')).toEqual([]);
  });
});
