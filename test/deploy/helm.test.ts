import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { codeBlocks, readPage, section } from '../support/manual.js';
import { lacks } from '../support/programs.js';
import { DEPLOY, renderChart, renderKubernetes, run } from './manifests.js';
import { validateStrictly } from './schema.js';
import { readSettingsOf } from './settings.js';

const OWN = { hufu: { DATABASE_URL: 'postgres://hufu@db.test/hufu', JWT_SECRET: 'j'.repeat(32) } };
const DIRECT = { 'hufu-migrate': { DATABASE_URL: 'postgres://hufu@direct.test/hufu' } };
const render = (values, options) =>
  renderChart({ existingSecret: 'hufu', ...values }, { secrets: { ...OWN, ...DIRECT }, ...options });

/**
 * The objects by kind and name, without what must differ: Helm's labels, test pod and generated names, and the way in
 * which settings reach a pod. A secret stands as its name.
 */
function comparable(cluster, secretNames) {
  const IGNORED = /^(namespace|imagePullPolicy|ttlSecondsAfterFinished|app.kubernetes.io\/(instance|managed-by))$/;
  const objects = structuredClone(cluster.objects).filter(
    ({ kind }) => !/^(Namespace|ConfigMap|Secret|Pod)$/.test(kind),
  );
  for (const { kind, metadata, spec } of objects) {
    delete metadata.labels;
    if (spec.template) {
      const [container] = spec.template.spec.containers;
      const variables = Object.entries(cluster.pod(metadata.name).env).filter(
        ([name]) => !['COMPOSE_PROJECT_NAME', 'HUFU_DURABLE_SESSIONS'].includes(name),
      );
      container.env = Object.fromEntries(variables.map(([name, is]) => [name, secretNames.includes(name) ? name : is]));
      delete container.envFrom;
    }
    for (const rule of kind === 'NetworkPolicy' ? spec.ingress : []) {
      rule.from = rule.from.filter((peer) => peer.podSelector?.matchLabels['app.kubernetes.io/component'] !== 'test');
    }
  }
  const text = JSON.stringify(objects, (key, value) => (IGNORED.test(key) ? undefined : value))
    .replace(/"hufu-(postgres|redis|stores)"/g, '"$1"')
    .replace(/"hufu-migrate-\w+"/, '"hufu-migrate"');
  return Object.fromEntries(JSON.parse(text).map((object) => [`${object.kind} ${object.metadata.name}`, object]));
}

describe.skipIf(lacks('helm', 'kubectl', 'openssl'))('the chart gives the same objects as', () => {
  const ingress = { enabled: true, host: 'auth.example.com' };

  async function expectSame(kustomized, values) {
    const chart = await renderChart(values, { secrets: { hufu: kustomized.secret, ...DIRECT } });
    const secretNames = [...Object.keys(kustomized.secret), 'REDISCLI_AUTH'];
    expect(comparable(chart, secretNames)).toEqual(comparable(kustomized, secretNames));
    return chart;
  }

  it('the base', async () => {
    await expectSame(await renderKubernetes('base'), { existingSecret: 'hufu', generateKeys: false, ingress });
  });

  it('the base, except that only the chart makes sessions durable, since the base has users already', async () => {
    const durable = (cluster) => cluster.pod('hufu-server').env.HUFU_DURABLE_SESSIONS;
    expect(durable(await renderChart({ tryOut: true }))).toBe('true');
    const settings = { HUFU_DURABLE_SESSIONS: false };
    expect(durable(await renderChart({ tryOut: true, server: { settings } }))).toBe('false');
    expect(durable(await renderKubernetes('base'))).toBeUndefined();
  });

  it('the try-out', async () => {
    const small = { autoscaling: { maxReplicas: 3 } };
    await expectSame(await renderKubernetes('try-out'), { tryOut: true, ingress, server: small, gateway: small });
  });

  it('the base with every component', async () => {
    const components = ['gateway-api', 'prometheus-operator', 'direct-migration'].map(
      (name) => `../components/${name}`,
    );
    const parentRefs = [{ name: 'public', namespace: 'gateway', sectionName: 'https' }];
    const chart = await expectSame(
      await renderKubernetes('all', stringify({ resources: ['../base'], components }), DIRECT),
      {
        existingSecret: 'hufu',
        httpRoute: { enabled: true, hostnames: [ingress.host], parentRefs },
        prometheus: { enabled: true },
        migration: { existingSecret: 'hufu-migrate' },
      },
    );
    expect(chart.pods.find(({ container }) => container.name === 'migrate').env).toMatchObject(DIRECT['hufu-migrate']);
  });
});

describe.skipIf(lacks('helm'))('the chart', () => {
  const pod = {
    podLabels: { team: 'identity' },
    podAnnotations: { 'sidecar.istio.io/inject': 'false' },
    nodeSelector: { pool: 'auth' },
    tolerations: [{ key: 'auth', operator: 'Exists' }],
    affinity: { podAntiAffinity: {} },
    priorityClassName: 'high',
    serviceAccountName: 'hufu',
    volumes: [{ name: 'tls', secret: { secretName: 'tls' } }],
    volumeMounts: [{ name: 'tls', mountPath: '/tls' }],
    env: [{ name: 'UV_THREADPOOL_SIZE', value: '8' }],
    resources: { requests: { cpu: '2' } },
  };

  it('passes helm lint', () =>
    run('helm', ['lint', '--strict', join(DEPLOY, 'helm/hufu'), '--set=tryOut=true']).then(({ stdout }) =>
      expect(stdout).toContain('0 chart(s) failed'),
    ));

  it('puts every option of a pod where it belongs, under the longest release name', async () => {
    const peer = { ipBlock: { cidr: '192.0.2.0/24' } };
    const chart = await render(
      {
        tryOut: true,
        image: { pullSecrets: ['registry'] },
        server: pod,
        gateway: { ...pod, replicas: 1, autoscaling: { enabled: false }, disruptionBudget: { enabled: false } },
        migration: pod,
        ingress: { enabled: true, host: '*.example.com', className: 'traefik', annotations: { a: 'b' } },
        networkPolicy: { restFrom: [peer], grpcFrom: [peer] },
        prometheus: { enabled: true, labels: { release: 'monitoring' } },
      },
      { release: 'r'.repeat(53) },
    );
    for (const object of chart.objects) validateStrictly(object);
    expect(Math.max(...chart.objects.map(({ metadata }) => metadata.name.length))).toBeLessThanOrEqual(63);

    const { podLabels, podAnnotations, volumes, volumeMounts, env, resources, ...plain } = pod;
    const own = chart.pods.filter(({ metadata }) => metadata.labels['app.kubernetes.io/name'] === 'hufu');
    expect(own).toHaveLength(3);
    for (const { metadata, spec, container } of own) {
      expect(metadata).toMatchObject({ labels: podLabels, annotations: podAnnotations });
      expect(spec).toMatchObject({
        ...plain,
        volumes: expect.arrayContaining(volumes),
        imagePullSecrets: [{ name: 'registry' }],
      });
      expect(container).toMatchObject({
        resources,
        env: expect.arrayContaining(env),
        volumeMounts: expect.arrayContaining(volumeMounts),
      });
    }
    expect(chart.all('Deployment').map(({ spec }) => spec.replicas)).toEqual([1, undefined]);
    expect(chart.all('HorizontalPodAutoscaler', 'PodDisruptionBudget')).toHaveLength(2);
    expect(
      chart.all('NetworkPolicy').filter(({ spec }) => spec.ingress[0].from.some(({ ipBlock }) => ipBlock)),
    ).toHaveLength(2);
    expect(chart.all('Ingress')).toMatchObject([
      { metadata: { annotations: { a: 'b' } }, spec: { ingressClassName: 'traefik' } },
    ]);
    const labelled = { metadata: { labels: { release: 'monitoring' } } };
    expect(chart.all('PodMonitor', 'PrometheusRule')).toMatchObject([labelled, labelled]);
  });

  it('gives settings to Hufu as they were written, whatever their type in YAML', async () => {
    const issuer = '{{ .Release }}: "a" #b\n- c';
    const settings = { HUFU_MAX_IN_FLIGHT: 1_000_000, HUFU_BIND_IP: true, HUFU_SHUTDOWN_DELAY: 0, JWT_ISSUER: issuer };
    const chart = await render({
      tryOut: true,
      server: { settings },
      gateway: { settings: { HUFU_TEST_PAGE: false } },
    });
    expect(chart.pod('hufu-server').env).toMatchObject({
      HUFU_MAX_IN_FLIGHT: '1000000',
      HUFU_BIND_IP: 'true',
      HUFU_SHUTDOWN_DELAY: '0',
      JWT_ISSUER: issuer,
    });
    expect(chart.pod('hufu-gateway').env.HUFU_TEST_PAGE).toBe('false');
  });

  it("takes the manual's values, and prefers a key in the user's Secret to a generated one", async () => {
    const [values] = codeBlocks(section(readPage('docs/kubernetes.md'), 'In production'), 'yaml');
    const [first, second] = [await render(parse(values)), await render(parse(values))];
    const [settings, others] = [first, second].map((chart) => readSettingsOf.serve(chart.pod('hufu-server').env));
    expect(settings.JWT_SECRET).toBe(OWN.hufu.JWT_SECRET);
    expect(settings.HUFU_ENCRYPTION_KEY).not.toEqual(others.HUFU_ENCRYPTION_KEY);
  });

  it('lets a file take the place of a generated key', async () => {
    const file = join(DEPLOY, 'Dockerfile');
    const chart = await render({ server: { settings: { HUFU_ENCRYPTION_KEY_FILE: file } } });
    expect(readSettingsOf.serve(chart.pod('hufu-server').env).HUFU_ENCRYPTION_KEY).toContain('FROM node');
  });

  it.each([
    ['two long names', [{ release: `${'r'.repeat(45)}-blue` }, { release: `${'r'.repeat(45)}-green` }]],
    ['two copies in one release', [{ fullnameOverride: 'staff' }, { fullnameOverride: 'customers' }]],
  ])('keeps the names and selectors of %s apart', async (_, cases) => {
    const charts = await Promise.all(cases.map(({ release, ...values }) => render(values, { release })));
    const [[first], [second]] = charts.map((chart) => chart.all('Service'));
    expect(first.metadata.name).not.toBe(second.metadata.name);
    expect(first.spec.selector).not.toEqual(second.spec.selector);
  });

  it('gives the migration a new name for a new image, and otherwise the same', async () => {
    const nameFor = async (tag) => (await render({ image: { tag } })).all('Job')[0].metadata.name;
    const [first, again, next] = await Promise.all(['1', '1', '2'].map((tag) => nameFor(tag)));
    expect([again === first, next === first]).toEqual([true, false]);
  });

  it.each([
    ['no stores', { existingSecret: '' }, 'set existingSecret'],
    ['no keys', { existingSecret: '', tryOut: true, generateKeys: false }, 'with JWT_SECRET'],
    ['a misspelled value', { tryout: true }, "'tryout' not allowed"],
    ['a misspelled setting', { server: { settings: { HUFU_REGISTATION: 'open' } } }, 'HUFU_REGISTATION'],
    ["the gateway's setting on the server", { server: { settings: { HUFU_LANG: 'en' } } }, 'HUFU_LANG'],
    ['a secret among the settings', { server: { settings: { JWT_SECRET: 'x' } } }, "'JWT_SECRET' not allowed"],
    ['another port', { gateway: { settings: { PORT: 80 } } }, "'PORT' not allowed"],
    ['more replicas than the maximum', { server: { replicas: 7 } }, 'server.autoscaling.maxReplicas'],
    ['a switch that is null', { networkPolicy: { enabled: null } }, 'enabled'],
    ['a switch that only a parent chart reads', { enabled: false }, 'parent chart'],
    ['a number that it would round', { server: { settings: { JWT_AUDIENCE: 2 ** 60 } } }, 'JWT_AUDIENCE'],
    ['a name that no Service can have', { fullnameOverride: '1st' }, 'set fullnameOverride'],
    ['an Ingress without a host', { ingress: { enabled: true } }, 'ingress.host'],
    ['a route without a Gateway', { httpRoute: { enabled: true, hostnames: ['a.test'] } }, 'httpRoute.parentRefs'],
    ['a route to every listener', { httpRoute: { parentRefs: [{ name: 'public' }] } }, 'sectionName'],
  ])('refuses %s', async (_, values, cause) => {
    await expect(render(values)).rejects.toThrow(cause);
  });
});
