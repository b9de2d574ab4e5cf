import { beforeEach, describe, expect, it } from 'vitest';
import { IMAGES, RELEASED_VERSION, REPOSITORY, VERSION } from './harness/names.js';
import { blocks, expectClientAddress, prepareProduction, signIn } from './support/guide.js';
import { IS_FULL, list, podsOf, settled, showOnFailure } from './support/kubectl.js';
import { expectEqualShares, outageAfterDeleting, startCaller, underTraffic } from './support/traffic.js';

const namespace = 'auth';
const host = 'login.example.com';
const [values] = blocks('In production', 'yaml');
const [upgrade, rollBack] = blocks('Upgrading');

describe('in production, by Helm', () => {
  const hufu = { namespace, url: `https://${host}` };
  beforeEach(() => showOnFailure(namespace));

  /** Both kinds of pod run this version, and each server gets its share of the calls. */
  async function expectServing(version, count = 2) {
    const [servers, gateways] = [await settled(namespace, 'server', count), await settled(namespace, 'gateway', 2)];
    for (const { image } of [...servers, ...gateways]) expect(image).toBe(`${REPOSITORY}:${version}`);
    await expectEqualShares(servers);
  }

  async function failsNoCall(script, version, count = 2) {
    const refused = await underTraffic(hufu, async () => {
      await hufu.run(script);
      await expectServing(version, count);
    });
    expect(refused).toEqual([]);
    expect((await hufu.firstSession()).status).toBe(200);
  }

  it(`the guide installs ${IMAGES.release} behind a TLS Ingress`, async () => {
    Object.assign(hufu, await prepareProduction({ namespace, host }));
    hufu.save('hufu-values.yaml', values.replace('image:\n', `image:\n  tag: ${RELEASED_VERSION}\n`));
    await hufu.run(blocks('In production')[1]);
    hufu.save('hufu-values.yaml', values);

    hufu.firstSession = await signIn(hufu.url);
    await expectClientAddress(hufu, host, '203.0.113.9');
    hufu.caller = await startCaller(namespace);
    await Promise.all(['server', 'gateway'].map((component) => settled(namespace, component, 2)));
  });

  it('an upgrade migrates the database, keeps the generated keys, and fails no call', async () => {
    await failsNoCall(upgrade, VERSION);
    const [job, ...older] = await list(namespace, 'jobs');
    expect(await hufu.run(`kubectl -n auth logs job/${job.metadata.name}`)).toMatch(/^Applied /);
    expect(older).toEqual([]);
  });

  it('the new pods have logged no error, and nothing but JSON', async () => {
    const log = await hufu.run("kubectl -n auth logs --tail=-1 -l 'app.kubernetes.io/component in (server, gateway)'");
    const lines = log
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines.filter(({ level }) => level === 'error')).toEqual([]);
  });

  describe.skipIf(!IS_FULL)('and then', () => {
    it('a rollback fails no call', () => failsNoCall(rollBack, RELEASED_VERSION));

    it('a second upgrade fails no call', () => failsNoCall(upgrade, VERSION));

    it("an upgrade refuses to replace lost keys, which the guide's backup brings back", async () => {
      await hufu.run(`${blocks('In production')[2].trim()} >keys.env\nkubectl -n auth delete secret hufu-keys`);
      await expect(hufu.run(upgrade)).rejects.toThrow('hufu-keys is missing');
      await hufu.run(`kubectl -n auth create secret generic hufu-keys --from-env-file keys.env\n${upgrade}`);
      expect((await hufu.firstSession()).status).toBe(200);
    });

    it('a rolling restart fails no call', async () => {
      const before = await podsOf(namespace, 'server');
      await failsNoCall(
        'kubectl -n auth rollout restart deployment\nkubectl -n auth rollout status deployment',
        VERSION,
      );
      const after = await podsOf(namespace, 'server');
      expect(new Set([...before, ...after].map(({ name }) => name)).size).toBe(4);
    });

    it('a third server gets its share, and fails no call', () =>
      failsNoCall(`${upgrade.trim()} --set server.replicas=3`, VERSION, 3));

    // With no metrics, an autoscaler scales down only to its maximum.
    it('scaling down fails no call', () =>
      failsNoCall(`${upgrade.trim()} --set server.autoscaling.maxReplicas=2`, VERSION));

    it('a deleted server and a deleted gateway fail no call', async () => {
      const [[server], [gateway]] = [await podsOf(namespace, 'server'), await podsOf(namespace, 'gateway')];
      await failsNoCall(`kubectl -n auth delete pod ${server.name} ${gateway.name}`, VERSION);
    });

    it('a deleted Redis pod costs under 10 s of 503, and signs nobody out', async () => {
      expect(await outageAfterDeleting(hufu, hufu.stores, 'redis-0')).toBeLessThan(10);
    });
  });
});
