import { execFileSync } from 'node:child_process';
import { beforeEach, describe, expect, it } from 'vitest';
import { archiveOf, RELEASE } from '../../scripts/release.js';
import { readPage } from '../support/manual.js';
import { RELEASED_VERSION, VERSION } from './harness/names.js';
import { blocks, signIn } from './support/guide.js';
import { IS_FULL, list, settled, showOnFailure, troubledPods } from './support/kubectl.js';
import { createClone, leaveRunning, sh } from './support/shell.js';
import { outageAfterDeleting, startCaller, underTraffic } from './support/traffic.js';

const namespace = 'hufu';
const FORWARDED = 'http://127.0.0.1:3000';

/** Runs a block whose last command forwards a port, and gives the output of the others. */
async function follow(block, cwd) {
  const lines = block.trim().split('\n');
  const output = await sh(lines.slice(0, -1).join('\n'), { cwd });
  leaveRunning(lines.at(-1));
  return output;
}

async function gatewayUrl() {
  const [service] = await list(namespace, 'services -l app.kubernetes.io/component=gateway');
  return `http://${service.spec.clusterIP}`;
}

const startAfresh = () => sh(`kubectl delete namespace ${namespace} --ignore-not-found`);

beforeEach(() => showOnFailure(namespace));

describe('the try-out by Helm', () => {
  const cwd = createClone();
  const [, block] = blocks('Try it out');
  const [install, test, createAdministrator] = block.split('\n');

  it('runs as the guide says, with no failed pod, and its notes say how to create the administrator', async () => {
    const output = await follow(block, cwd);
    expect(output).toContain(createAdministrator);
    expect(output).toMatch(/Phase: +Succeeded/);
    expect((await (await signIn(FORWARDED))()).status).toBe(200);
    expect(await troubledPods(namespace)).toEqual([]);
  });

  describe.skipIf(!IS_FULL)('and then', () => {
    it('refuses new keys from a tool that cannot look the old ones up', async () => {
      const render = 'helm template hufu deploy/helm/hufu -n hufu --set tryOut=true -s templates/secrets.yaml';
      await expect(sh(`${render} | kubectl replace -f -`, { cwd })).rejects.toThrow('field is immutable');
    });

    it('keeps its users signed in through an uninstall and a new install', async () => {
      const session = await signIn(await gatewayUrl());
      await sh(`helm uninstall hufu -n hufu --wait\n${install}`, { cwd });
      expect((await session(await gatewayUrl())).status).toBe(200);
    });

    it('fails `helm test` while Postgres is away', async () => {
      await sh('kubectl -n hufu scale statefulset/hufu-postgres --replicas=0');
      await settled(namespace, 'store', 1);
      await expect(sh(`${test} --logs`, { cwd })).rejects.toThrow('503 UNAVAILABLE');
    });
  });
});

describe('the try-out by Kustomize', () => {
  const [block] = blocks('With Kustomize');

  it('runs as the guide says, with no failed pod', async () => {
    await startAfresh();
    await follow(block, createClone());
    expect((await (await signIn(FORWARDED))()).status).toBe(200);
    expect(await troubledPods(namespace)).toEqual([]);
  });

  describe.skipIf(!IS_FULL)('of the last release', () => {
    const hufu = { namespace };

    it('upgrades, and fails no call', async () => {
      await startAfresh();
      const released = createClone();
      await sh('rm -r deploy', { cwd: released });
      execFileSync('tar', ['-xf', '-', 'deploy'], { cwd: released, input: archiveOf(RELEASE) });
      await sh(`sed -i 's/newTag: .*/newTag: ${RELEASED_VERSION}/' deploy/kubernetes/base/kustomization.yaml`, {
        cwd: released,
      });
      await follow(block, released);
      await settled(namespace, 'server', 2);
      Object.assign(hufu, { url: await gatewayUrl(), caller: await startCaller(namespace) });

      const upgrade = blocks('With Kustomize')[1].replaceAll('-n auth', '-n hufu').replace('production', 'try-out');
      expect(await underTraffic(hufu, () => sh(upgrade, { cwd: createClone() }))).toEqual([]);
      for (const { image } of await settled(namespace, 'server', 2)) expect(image).toBe(`hufu:${VERSION}`);
    });

    it("gets cluster addresses for its stores by the upgrade page's command", async () => {
      const [command] = /(?<=`)kubectl -n hufu delete service [^`]+/.exec(readPage('docs/upgrade.md'));
      await sh(`${command}\nkubectl apply -k deploy/kubernetes/try-out`, { cwd: createClone() });
      const headless = (await list(namespace, 'services')).filter(({ spec }) => spec.clusterIP === 'None');
      expect(headless.map(({ metadata }) => metadata.name)).toEqual(['hufu-server']);
      // Until then, cluster DNS may still give the pods' own addresses.
      await sh('sleep 30');
    });

    it.each(['redis', 'postgres'])('then refuses calls for under 10 s when its %s pod is deleted', async (store) => {
      expect(await outageAfterDeleting(hufu, namespace, `${store}-0`)).toBeLessThan(10);
    });
  });
});
