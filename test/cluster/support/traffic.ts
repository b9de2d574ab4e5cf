import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROLE } from '../../faults/support/actor.js';
import { restApi } from '../../faults/support/rest-api.js';
import { startTraffic } from '../../faults/support/traffic.js';
import { PASSWORD } from '../../support/credentials.js';
import { createHttp } from '../../support/http.js';
import { scrape } from '../../support/metrics.js';
import { IMAGES } from '../harness/names.js';
import { apply, podsOf, settled, troubledPods, waitFor } from './kubectl.js';
import { sh } from './shell.js';

/** Starts caller.js in a namespace of its own, and gives stand-ins for its two clients. */
export async function startCaller(hufu) {
  const namespace = `${hufu}-shop`;
  const key = await sh(`kubectl -n ${hufu} exec deployment/hufu-server -- node -p process.env.HUFU_API_KEY`);
  await apply({
    apiVersion: 'v1',
    kind: 'Namespace',
    metadata: { name: namespace, labels: { 'hufu/client': 'true' } },
  });
  const container = {
    name: 'caller',
    image: IMAGES.current,
    command: ['node', '--input-type=module', '--eval', readFileSync(join(import.meta.dirname, 'caller.js'), 'utf8')],
    env: [
      { name: 'TARGET', value: `dns:///hufu-server.${hufu}:50051` },
      { name: 'HUFU_API_KEY', value: key.trim() },
    ],
    readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1 },
    resources: { requests: { cpu: '100m' } },
    securityContext: {
      runAsNonRoot: true,
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    },
  };
  const metadata = { name: 'caller', namespace, labels: { 'app.kubernetes.io/component': 'caller' } };
  await waitFor(() => apply({ apiVersion: 'v1', kind: 'Pod', metadata, spec: { containers: [container] } }), 'a pod');
  const pod = await waitFor(async () => (await podsOf(namespace, 'caller')).find((pod) => pod.isReady), 'the caller');

  function remote(client, methods) {
    async function call(method, request) {
      const { body } = await createHttp(`http://${pod.address}:8080`).post(`/${client}/${method}`, request);
      if (body.error) throw body.error;
      return body;
    }
    return Object.fromEntries(methods.map((method) => [method, (request) => call(method, request)]));
  }
  const admin = remote('admin', ['createRole', 'createUser', 'updateUser']);
  await admin.createRole({ key: ROLE });
  return {
    client: { ...remote('api', ['login', 'refresh', 'verify', 'logout', 'forceLogout']), admin },
    cache: remote('cache', ['verify']),
  };
}

/**
 * Does `work` while users call through the caller's pod and through REST. It fails if anyone was signed out, or if a
 * revoked token or role was accepted. It gives the calls that were refused as UNAVAILABLE.
 */
export async function underTraffic({ namespace, url, caller: { client, cache } }, work) {
  const fleet = { client, crashes: () => [] };
  const [grpc, rest] = await Promise.all([
    startTraffic(fleet, { users: 2, cache }),
    startTraffic(fleet, { users: 2, policies: ['PAIR'], api: restApi([{ url }]), password: PASSWORD }),
  ]);
  await grpc.changeEverything();
  const troubled = await troubledPods(namespace);

  for (const traffic of [grpc, rest]) traffic.enter('during');
  await work();

  const title = expect.getState().currentTestName;
  await Promise.all([grpc.finish(`${title}, over gRPC`), rest.finish(`${title}, over REST`)]);
  expect(troubled).toEqual(expect.arrayContaining(await troubledPods(namespace)));
  return [grpc, rest].flatMap(({ checker }) => checker.answers.filter(({ reason }) => reason === 'UNAVAILABLE'));
}

/** Waits until every server gets at least three quarters of an equal share of the Verify calls. */
export async function expectEqualShares(servers) {
  const verifies = async ({ address }) =>
    (await scrape({ address, opsPort: 9464 })).sum('hufu_grpc_requests_total', { method: 'Verify', reason: 'OK' });
  const started = performance.now();
  let before = await Promise.all(servers.map(verifies));
  const shares = await waitFor(async () => {
    const now = await Promise.all(servers.map(verifies));
    const calls = now.map((count, index) => count - before[index]);
    const total = calls.reduce((sum, count) => sum + count);
    if (total < 40 * servers.length) return false;
    before = now;
    return Math.min(...calls) >= (0.75 * total) / servers.length && calls;
  }, 'every server to get its share of calls');
  console.log(`After ${Math.round((performance.now() - started) / 1000)} s, Verify calls per server: ${shares}`);
}

/** Deletes a store's pod under traffic. Gives the seconds from the first refused call's start to the last one's end. */
export async function outageAfterDeleting(hufu, namespace, pod) {
  const refused = await underTraffic(hufu, async () => {
    await sh(`kubectl -n ${namespace} delete pod ${pod}`);
    await settled(namespace, 'store', 2);
  });
  expect(refused).not.toEqual([]);
  const start = Math.min(...refused.map(({ started }) => started));
  const seconds = (Math.max(...refused.map(({ started, ms }) => started + ms)) - start) / 1000;
  console.log(`${refused.length} calls were refused, within ${seconds.toFixed(1)} s`);
  return seconds;
}
