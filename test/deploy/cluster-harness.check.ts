import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, dirname } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { findLacks } from '../cluster/harness/machine.js';
import { findProgram } from '../support/host.js';
import { ROOT } from '../support/processes.js';
import { eventually, stopChild } from '../support/waiting.js';
import { run } from './manifests.js';

const HARNESS = ['scripts/run-typescript.js', 'test/cluster/harness/main.ts', 'true'];

const childrenOf = (pid) => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
const descendantsOf = (pid) => childrenOf(pid).flatMap((child) => [child, ...descendantsOf(child)]);
const commandOf = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8');
/** One that has ended may still wait for its parent. */
const isRunning = (pid) => existsSync(`/proc/${pid}`) && commandOf(pid) !== '';

describe.skipIf(findLacks().length > 0 && !process.env.CI)("the cluster's harness", () => {
  it('names the packages that a machine lacks', async () => {
    const folders = process.env.PATH.split(delimiter).filter((folder) => folder !== dirname(findProgram('kubelet')));
    const starting = run(process.execPath, HARNESS, { cwd: ROOT, env: { PATH: folders.join(delimiter) } });
    await expect(starting).rejects.toThrow(/cannot run the cluster.*from conda-forge.*kubernetes-node/s);
  });

  it.each(['SIGINT', 'SIGKILL'])('leaves no process and no cgroup after %s', async (signal) => {
    const harness = spawn(process.execPath, HARNESS, { cwd: ROOT, stdio: 'ignore' });
    onTestFinished(() => stopChild(harness));
    const processes = await eventually(() => {
      const all = descendantsOf(harness.pid);
      return all.some((pid) => commandOf(pid).includes('images.ts')) && all;
    }, 'the images to be under way');
    const keeper = processes.find((pid) => commandOf(pid).includes('keep.sh'));
    const cgroups = async () => (await run('find', ['/sys/fs/cgroup', '-name', `hufu-cluster-${keeper}`])).stdout;
    await eventually(cgroups, 'its cgroups');

    await stopChild(harness, signal);
    await eventually(() => !processes.some(isRunning), 'its processes to end');
    expect(await eventually(async () => [await cgroups()])).toEqual(['']);
  });
});
