import { describe, expect, it } from 'vitest';
import { IMAGES } from './harness/names.js';
import { NETWORK } from './harness/place.js';
import { sh } from './support/shell.js';

describe('the cluster', () => {
  it('has no route but to its own pods and Services', async () => {
    const routes = JSON.parse(await sh('ip -json route'));
    expect(routes.map(({ dst }) => dst).sort()).toEqual([NETWORK.pods, NETWORK.services].sort());
  });

  it.each(['/proc/sys/kernel/pid_max', '/proc/sys/vm/swappiness', '/sys/module'])('sees %s read-only', async (path) => {
    expect(await sh(`findmnt --noheadings --output VFS-OPTIONS --target ${path} | tail -1`)).toMatch(/^ro,/);
  });

  it('refuses a pod that is not restricted', async () => {
    await expect(sh(`kubectl run loose --image=${IMAGES.pause}`)).rejects.toThrow('violates PodSecurity "restricted');
  });
});
