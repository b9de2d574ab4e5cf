// `main.ts COMMAND…` runs a command beside a new one-node Kubernetes cluster, in that cluster's own namespaces, with
// kubectl and helm ready. Nothing is left when it ends. `--full` is not passed on: it asks for every cluster test.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { findLacks, hasCgroupV2 } from './machine.js';

const lacks = findLacks();
if (lacks.length > 0) {
  console.error(`This machine cannot run the cluster. It lacks:\n${lacks.map((lack) => `- ${lack}`).join('\n')}`);
  process.exit(1);
}

const words = process.argv.slice(2);
const keep = [join(import.meta.dirname, 'keep.sh'), ...words.filter((word) => word !== '--full')];
// Under cgroup v2, only systemd can hand out a cgroup that may have children with limits.
const delegate = ['systemd-run', '--scope', '--quiet', '--collect', '--property=Delegate=yes'];
const [program = '', ...args] = hasCgroupV2() ? [...delegate, ...keep] : keep;

// The keeper cleans up when its input closes, as it does even if this process is killed. In a session of its own, it
// gets no signal from the terminal.
const keeper = spawn(program, args, {
  detached: true,
  stdio: ['pipe', 'inherit', 'inherit'],
  env: { ...process.env, ...(words.includes('--full') && { HUFU_CLUSTER_FULL: 'true' }) },
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => keeper.stdin.destroy());

const [code] = await once(keeper, 'exit');
keeper.stdin.destroy();
process.exitCode = code ?? 1;
