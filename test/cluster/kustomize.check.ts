import { beforeEach, describe, expect, it } from 'vitest';
import { blocks, expectClientAddress, prepareProduction, signIn } from './support/guide.js';
import { settled, showOnFailure, troubledPods, waitFor } from './support/kubectl.js';

// Helm's installation has the guide's own names at the same time.
const namespace = 'kustomized';
const host = 'kustomized.example.com';

describe('in production, by Kustomize', () => {
  const hufu = {};
  beforeEach(() => showOnFailure(namespace));

  it('the guide installs Hufu behind a TLS Ingress', async () => {
    Object.assign(hufu, await prepareProduction({ namespace, host, withKeys: true }));
    await hufu.run('mkdir deploy/kubernetes/production');
    hufu.save('deploy/kubernetes/production/kustomization.yaml', blocks('With Kustomize', 'yaml')[0]);
    await hufu.run(blocks('With Kustomize')[1]);
    await hufu.run(blocks('In production')[1].replace(/^helm .*/, ''));

    hufu.session = await signIn(`https://${host}`);
    await expectClientAddress(hufu, host, '203.0.113.10');
    expect(await troubledPods(namespace)).toEqual([]);
  });

  it('without metrics-server, the smallest number of replicas runs', async () => {
    await settled(namespace, 'server', 2);
    expect(await hufu.run('kubectl -n auth get hpa hufu-server')).toContain('<unknown>');
  });

  it("the guide's commands find a wrong password in the pod that is not ready, while the others serve", async () => {
    await hufu.run(`
      sed -i 's|redis://:|&wrong|' secrets.env
      kubectl -n auth create secret generic hufu --from-env-file secrets.env --dry-run=client -o yaml | kubectl replace -f -
      kubectl -n auth rollout restart deployment/hufu-server`);
    await waitFor(async () => / 0\/1 +Running/.test(await hufu.run('kubectl -n auth get pods')), 'a new server');

    await expect(hufu.run(blocks('If a pod is not ready')[0])).rejects.toThrow(/failed +redis .*password/);
    expect((await hufu.session()).status).toBe(200);
    await hufu.run(`kubectl delete namespace ${namespace} ${hufu.stores} --wait=false`);
  });
});
