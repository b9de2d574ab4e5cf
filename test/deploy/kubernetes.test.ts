import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { createAddressMatcher } from '../../src/runtime/addresses.js';
import { SECOND } from '../../src/runtime/clock.js';
import { CLOSE_TIMEOUT } from '../../src/runtime/listen.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { portOf, renderKubernetes } from './manifests.js';
import { validateStrictly } from './schema.js';
import { FOR_OTHERS, readSettingsOf, unknownSettings } from './settings.js';

const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

describe('the check against the Kubernetes schemas', () => {
  const service = (port) => ({ apiVersion: 'v1', kind: 'Service', metadata: { name: 'a' }, spec: { ports: [port] } });

  it('catches a wrong type and a misspelled field', () => {
    validateStrictly(service({ port: 80, targetPort: 'http' }));
    expect(() => validateStrictly(service({ port: '80' }))).toThrow('port must be integer');
    expect(() => validateStrictly(service({ port: 80, targetport: 'http' }))).toThrow('ports[0].targetport');
  });
});

describe.skipIf(lacks('kubectl', 'openssl')).each(['base', 'try-out'])('kubernetes/%s', (name) => {
  const cluster = {};
  beforeAll(async () => void Object.assign(cluster, await renderKubernetes(name)));

  const settingsOf = ({ container, env }) => readSettingsOf[container.args[0]](env);
  const selected = (labels) =>
    cluster.pods.filter(({ metadata }) => Object.entries(labels).every(([key, is]) => metadata.labels[key] === is));
  const namesOf = (labels) => selected(labels).map((pod) => pod.name);

  it('fits the Kubernetes schemas', () => {
    expect(cluster.objects.length).toBeGreaterThan(10);
    for (const object of cluster.objects) validateStrictly(object);
  });

  it('holds no secret', () => {
    expect(cluster.all('Secret')).toEqual([]);
    const plain = cluster.all('ConfigMap').flatMap(({ data }) => Object.keys(data));
    expect(plain.filter((key) => key in cluster.secret)).toEqual([]);
  });

  it('gives the gateway no secret, and the migration only the database', () => {
    const secretsOf = (pod) => Object.keys(cluster.pod(pod).env).filter((key) => key in cluster.secret);
    expect(secretsOf('hufu-gateway')).toEqual([]);
    expect(cluster.pod('hufu-gateway').spec.volumes).toBeUndefined();
    expect(secretsOf('hufu-migrate')).toEqual(['DATABASE_URL']);
  });

  it("runs this version's image, with settings that its commands read", () => {
    const pods = selected({ 'app.kubernetes.io/name': 'hufu' });
    expect(pods.map(({ container }) => container.image)).toEqual(Array(3).fill(`hufu:${version}`));
    const unknown = pods.map(({ container, env }) => [container.args[0], unknownSettings(container.args[0], env)]);
    expect(Object.fromEntries(unknown)).toEqual({ serve: FOR_OTHERS, gateway: [], migrate: [] });
  });

  it('keeps every pod to the restricted standard, with resources and without service links', () => {
    for (const { spec, container } of cluster.pods) {
      expect(spec).toMatchObject({
        enableServiceLinks: false,
        automountServiceAccountToken: false,
        securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
      });
      expect(container).toMatchObject({
        securityContext: {
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ['ALL'] },
        },
        resources: {
          requests: { cpu: expect.any(String), memory: expect.any(String) },
          limits: { memory: expect.any(String) },
        },
      });
    }
  });

  describe.each([
    ['hufu-server', 'grpc', 'GRPC_PORT'],
    ['hufu-gateway', 'http', 'PORT'],
  ])('%s', (workload, portName, portSetting) => {
    it('is served, probed and scraped on the ports that it listens on', () => {
      const pod = cluster.pod(workload);
      const { container } = pod;
      const settings = settingsOf(pod);
      expect(portOf(container, portName)).toBe(settings[portSetting]);
      expect(pod.metadata.annotations['prometheus.io/port']).toBe(String(settings.OPS_PORT));
      for (const probe of [container.startupProbe, container.readinessProbe, container.livenessProbe]) {
        expect(portOf(container, probe.httpGet.port)).toBe(settings.OPS_PORT);
        expect(['/healthz', '/readyz']).toContain(probe.httpGet.path);
      }
      expect(container.livenessProbe.httpGet.path).toBe('/healthz');
      expect(container.readinessProbe.httpGet.path).toBe('/readyz');
    });

    it('has time to drain before it is killed', () => {
      const pod = cluster.pod(workload);
      const delay = settingsOf(pod).HUFU_SHUTDOWN_DELAY;
      expect(delay).toBeGreaterThan(0);
      // One closing timeout for the requests, and as much again for the audit log and the stores.
      expect(pod.spec.terminationGracePeriodSeconds * SECOND).toBeGreaterThan(delay + 2 * CLOSE_TIMEOUT);
    });

    it('is all that its selectors, its budget and its autoscaler pick', () => {
      const selectors = [
        cluster.find('Service', workload).spec.selector,
        cluster.find('Deployment', workload).spec.selector.matchLabels,
        cluster.find('PodDisruptionBudget', workload).spec.selector.matchLabels,
        cluster.find('NetworkPolicy', workload).spec.podSelector.matchLabels,
        ...cluster.pod(workload).spec.topologySpreadConstraints.map(({ labelSelector }) => labelSelector.matchLabels),
      ];
      for (const selector of selectors) expect(namesOf(selector)).toEqual([workload]);
      expect(cluster.find('HorizontalPodAutoscaler', workload).spec).toMatchObject({
        scaleTargetRef: { kind: 'Deployment', name: workload },
        minReplicas: 2,
      });
    });
  });

  it('lets a server give up on its stores, and say why, before the startup probe kills it', () => {
    const pod = cluster.pod('hufu-server');
    const { periodSeconds, failureThreshold } = pod.container.startupProbe;
    expect(periodSeconds * failureThreshold * SECOND).toBeGreaterThan(settingsOf(pod).HUFU_STARTUP_TIMEOUT);
  });

  it("scales no further than Postgres' default of 100 connections allows, 3 of them reserved", () => {
    const { maxReplicas } = cluster.find('HorizontalPodAutoscaler', 'hufu-server').spec;
    const { maxSurge } = cluster.find('Deployment', 'hufu-server').spec.strategy.rollingUpdate;
    const perServer = settingsOf(cluster.pod('hufu-server')).DATABASE_POOL_SIZE + 2;
    expect((maxReplicas + maxSurge) * perServer).toBeLessThan(97);
  });

  it('leads from the Ingress to the gateway, and from there to a headless Service of servers', () => {
    const { service } = cluster.find('Ingress', 'hufu').spec.rules[0].http.paths[0].backend;
    const front = cluster.find('Service', service.name).spec;
    const [gateway] = selected(front.selector);
    const { targetPort } = front.ports.find((port) => port.name === service.port.name);
    expect(portOf(gateway.container, targetPort)).toBe(settingsOf(gateway).PORT);

    const [, host, port] = /^dns:\/\/\/(.+):(\d+)$/.exec(settingsOf(gateway).HUFU_GRPC_TARGET);
    const back = cluster.find('Service', host).spec;
    expect(back.clusterIP).toBe('None');
    expect(Number(port)).toBe(settingsOf(selected(back.selector)[0]).GRPC_PORT);
  });

  it("believes a pod about a client's address, and not a client on the internet", () => {
    const proxies = settingsOf(cluster.pod('hufu-gateway')).HUFU_TRUST_PROXY;
    const peers = settingsOf(cluster.pod('hufu-server')).HUFU_TRUSTED_PEERS;
    for (const trusts of [proxies, peers].map(createAddressMatcher)) {
      expect(['10.244.1.7', '203.0.113.9'].map(trusts)).toEqual([true, false]);
    }
  });

  it('opens in its network policies exactly the ports of the pods, to pods that exist', () => {
    for (const { spec } of cluster.all('NetworkPolicy')) {
      const portsOf = (pods) => pods.flatMap(({ container }) => container.ports.map((port) => port.containerPort));
      const opened = spec.ingress.flatMap(({ ports }) => ports.map(({ port }) => port));
      expect(opened.sort()).toEqual(portsOf(selected(spec.podSelector.matchLabels)).sort());
      for (const { podSelector } of spec.ingress.flatMap(({ from }) => from).filter((peer) => peer.podSelector)) {
        expect(selected(podSelector.matchLabels)).toHaveLength(1);
      }
      for (const { to, ports } of spec.egress?.filter((rule) => rule.to) ?? []) {
        expect(portsOf(selected(to[0].podSelector.matchLabels))).toContain(ports[0].port);
      }
    }
  });

  if (name === 'try-out') {
    it('has the stores that the generated secrets name', () => {
      const [postgres, redis] = [cluster.secret.DATABASE_URL, cluster.secret.REDIS_URL].map((text) => new URL(text));
      for (const { hostname, port } of [postgres, redis]) {
        const { selector, clusterIP } = cluster.find('Service', hostname).spec;
        const [store] = selected(selector);
        // Cluster DNS would go on giving the address of a deleted pod.
        expect(clusterIP).not.toBe('None');
        expect(portOf(store.container, hostname)).toBe(Number(port));
      }
      expect(cluster.pod('postgres').env).toMatchObject({
        POSTGRES_USER: postgres.username,
        POSTGRES_PASSWORD: postgres.password,
      });
      expect(cluster.pod('redis').env.REDISCLI_AUTH).toBe(redis.password);
    });
  }
});
