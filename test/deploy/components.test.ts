import { beforeAll, describe, expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { codeBlocks, readPage, section } from '../support/manual.js';
import { lacks } from '../support/programs.js';
import { portOf, renderKubernetes } from './manifests.js';
import { validateStrictly } from './schema.js';
import { readSettingsOf, unknownSettings } from './settings.js';

const { version } = JSON.parse(readPage('package.json'));
const alerts = readPage('deploy/monitoring/alerts.yaml');
const DIRECT = { 'hufu-migrate': { DATABASE_URL: 'postgres://hufu@direct.test/hufu' } };

const withComponent = (name) =>
  renderKubernetes('overlay', stringify({ resources: ['../base'], components: [`../components/${name}`] }), DIRECT);

describe.skipIf(lacks('kubectl', 'openssl'))('a component', () => {
  const base = {};
  beforeAll(async () => void Object.assign(base, await renderKubernetes('base')));

  /** The objects of one cluster that the other lacks, or has in another form. */
  function onlyIn(cluster, other) {
    const others = new Set(other.objects.map((object) => JSON.stringify(object)));
    const own = cluster.objects.filter((object) => !others.has(JSON.stringify(object)));
    return own.map(({ kind }) => kind).sort();
  }

  /** The ports of a workload that its NetworkPolicy opens to the namespaces with a label. */
  const portsOpenTo = (label, workload) =>
    base
      .find('NetworkPolicy', workload)
      .spec.ingress.filter(({ from }) => from.some((peer) => peer.namespaceSelector?.matchLabels[label] === 'true'))
      .flatMap(({ ports }) => ports.map(({ port }) => port));

  describe.each([
    ['gateway-api', ['Ingress'], ['HTTPRoute']],
    ['prometheus-operator', [], ['PodMonitor', 'PrometheusRule']],
    ['direct-migration', ['Job'], ['Job']],
  ])('%s', (name, removed, added) => {
    it('fits the schemas, and leaves the rest of the base as it is', async () => {
      const cluster = await withComponent(name);
      for (const object of cluster.objects) validateStrictly(object);
      expect([onlyIn(base, cluster), onlyIn(cluster, base)]).toEqual([removed, added]);
    });
  });

  it('with a wrong type or a misspelled field would not fit its schema', async () => {
    const route = (await withComponent('gateway-api')).find('HTTPRoute', 'hufu');
    const monitor = (await withComponent('prometheus-operator')).find('PodMonitor', 'hufu');
    route.spec.rules[0].backendRefs[0].port = 'http';
    monitor.spec.podMetricsEndpoints[0].relabellings = [];
    expect(() => validateStrictly(route)).toThrow('port must be integer');
    expect(() => validateStrictly(monitor)).toThrow('relabellings');
  });

  it("gateway-api routes what the Ingress routes, from one listener to the gateway's open port", async () => {
    const { spec } = (await withComponent('gateway-api')).find('HTTPRoute', 'hufu');
    const [{ host, http }] = base.find('Ingress', 'hufu').spec.rules;
    const [{ path, backend }] = http.paths;
    const service = base.find('Service', backend.service.name).spec;
    const { port, targetPort } = service.ports.find(({ name }) => name === backend.service.port.name);

    expect(spec).toEqual({
      parentRefs: [expect.objectContaining({ sectionName: 'https' })],
      hostnames: [host],
      rules: [
        {
          matches: [{ path: { type: 'PathPrefix', value: path } }],
          backendRefs: [{ name: backend.service.name, port }],
        },
      ],
    });
    expect(portsOpenTo('hufu/ingress', 'hufu-gateway')).toEqual([
      portOf(base.pod('hufu-gateway').container, targetPort),
    ]);
  });

  it('prometheus-operator scrapes the servers and gateways on their open metrics ports, with every alert', async () => {
    const cluster = await withComponent('prometheus-operator');
    const { selector, podMetricsEndpoints } = cluster.find('PodMonitor', 'hufu').spec;
    const scraped = cluster.pods.filter(
      ({ metadata: { labels } }) =>
        Object.entries(selector.matchLabels).every(([key, value]) => labels[key] === value) &&
        selector.matchExpressions.every(
          ({ key, operator, values }) => operator === 'In' && values.includes(labels[key]),
        ),
    );
    expect(scraped.map(({ name }) => name).sort()).toEqual(['hufu-gateway', 'hufu-server']);

    for (const { name, container, env } of scraped) {
      const { OPS_PORT } = readSettingsOf[container.args[0]](env);
      expect(podMetricsEndpoints.map(({ port }) => portOf(container, port))).toEqual([OPS_PORT]);
      expect(portsOpenTo('hufu/monitoring', name)).toEqual([OPS_PORT]);
    }
    expect(cluster.find('PrometheusRule', 'hufu').spec).toEqual(parse(alerts));
  });

  it('direct-migration gives its URL to the Job alone', async () => {
    const cluster = await withComponent('direct-migration');
    expect(cluster.pod('hufu-migrate').env).toEqual({ ...DIRECT['hufu-migrate'], HUFU_STARTUP_TIMEOUT: '5m' });
    expect(cluster.pod('hufu-server').env.DATABASE_URL).toBe(cluster.secret.DATABASE_URL);
  });
});

describe.skipIf(lacks('kubectl', 'openssl'))("the manual's overlay", () => {
  const blocks = codeBlocks(section(readPage('docs/kubernetes.md'), 'With Kustomize'), 'yaml');
  const [overlay, additions] = blocks.map((text) => parse(text));

  it('renames the image, adds to the settings and moves the Ingress', async () => {
    const cluster = await renderKubernetes('from-the-manual', stringify(overlay));
    const { container, env } = cluster.pod('hufu-gateway');
    expect(container.image).toBe(`your-team/hufu:${version}`);
    expect(unknownSettings('gateway', env)).toEqual([]);
    expect(readSettingsOf.gateway(env)).toMatchObject({ OPS_PORT: 9465, HUFU_TRUST_PROXY: ['10.244.0.0/16'] });
    expect(JSON.stringify(cluster.find('Ingress', 'hufu'))).not.toContain('auth.example.com');
  });

  it('takes all the components together, with the patches that the manual gives for them', async () => {
    const whole = structuredClone(overlay);
    for (const [key, items] of Object.entries(additions)) whole[key] = [...(whole[key] ?? []), ...items];
    const cluster = await renderKubernetes('from-the-manual', stringify(whole), DIRECT);
    for (const object of cluster.objects) validateStrictly(object);

    expect(cluster.all('Ingress')).toEqual([]);
    expect(cluster.find('HTTPRoute', 'hufu')).toMatchObject({
      metadata: { namespace: 'auth' },
      spec: { hostnames: ['login.example.com'], parentRefs: [{ name: 'your-gateway', namespace: 'your-gateways' }] },
    });
    const labelled = { namespace: 'auth', labels: { release: 'your-release' } };
    expect(cluster.all('PodMonitor', 'PrometheusRule')).toMatchObject([{ metadata: labelled }, { metadata: labelled }]);
    expect(cluster.pod('hufu-migrate').env).toEqual({ ...DIRECT['hufu-migrate'], HUFU_STARTUP_TIMEOUT: '5m' });
  });
});
