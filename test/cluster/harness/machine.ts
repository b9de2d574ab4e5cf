import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { totalmem } from 'node:os';
import { findProgram } from '../../support/host.js';

export const CNI_PLUGINS = '/usr/lib/cni';
/** The cluster's files, images included, are kept in memory. */
const GIGABYTES = 6;

/** The package that has each program, by where it comes from. */
const PACKAGES: Record<string, Record<string, string[]>> = {
  Debian: {
    buildah: ['buildah'],
    conntrack: ['conntrack'],
    containerd: ['containerd', 'ctr'],
    'containernetworking-plugins': [`${CNI_PLUGINS}/bridge`],
    curl: ['curl'],
    git: ['git'],
    iproute2: ['ip'],
    iptables: ['iptables'],
    openssl: ['openssl'],
    postgresql: ['/usr/share/postgresql', 'initdb'],
    'redis-server': ['redis-server', 'redis-cli'],
    runc: ['runc'],
    'util-linux': ['setpriv', 'unshare'],
  },
  'conda-forge': {
    coredns: ['coredns'],
    etcd: ['etcd'],
    'kubernetes-client': ['kubectl'],
    'kubernetes-helm': ['helm'],
    'kubernetes-node': ['kubelet', 'kube-proxy'],
    'kubernetes-server': ['kube-apiserver', 'kube-controller-manager', 'kube-scheduler'],
    traefik: ['traefik'],
  },
};

export const hasCgroupV2 = (): boolean => existsSync('/sys/fs/cgroup/cgroup.controllers');

/** Everything that keeps this machine from running the cluster, each with its cure. */
export function findLacks(): string[] {
  if (process.platform !== 'linux') return ['Linux. Use a virtual machine with Debian 12.'];
  const packages = missingPackages();
  if (process.getuid?.() !== 0) return [...packages, 'root. Run `sudo env "PATH=$PATH" npm run test:cluster`.'];
  return packages.length > 0 ? packages : missingPowers();
}

function missingPackages(): string[] {
  const isMissing = (program: string) => !(program.startsWith('/') ? existsSync(program) : findProgram(program));
  return Object.entries(PACKAGES).flatMap(([source, packages]) => {
    const names = Object.keys(packages).filter((name) => packages[name]?.some(isMissing));
    return names.length > 0 ? `these packages from ${source}, on the PATH: ${names.join(' ')}` : [];
  });
}

function missingPowers(): string[] {
  const works = (script: string) =>
    spawnSync('unshare', ['--mount', '--net', '--pid', '--uts', '--ipc', '--cgroup', '--fork', 'sh', '-c', script], {
      env: { PATH: `${process.env.PATH}:/usr/sbin` },
    }).status === 0;
  if (!works('true')) return ['the right to make namespaces. A container must be privileged.'];

  const powers: Record<string, boolean> = {
    [`${GIGABYTES} GB of memory.`]: totalmem() >= GIGABYTES * 1e9,
    'the kernel module br_netfilter. Load it with `modprobe br_netfilter`.': works('test -d /proc/sys/net/bridge'),
    'the kernel module overlay. Load it with `modprobe overlay`.': works('grep -qw overlay /proc/filesystems'),
    'a clone and programs outside /var/lib, /var/log and /run, which the cluster hides.': ![
      import.meta.dirname,
      process.execPath,
      findProgram('kubelet'),
    ].some((path) => /^\/(var\/(lib|log)|run)\//.test(path ?? '')),
    'NAT in iptables.': works('iptables --table nat --list-rules'),
    'systemd, which must hand out a cgroup under cgroup v2.': !hasCgroupV2() || existsSync('/run/systemd/system'),
    'cgroups that it may write to.': hasCgroupV2() || works('test -w /sys/fs/cgroup/pids/cgroup.procs'),
  };
  return Object.keys(powers).filter((power) => !powers[power]);
}
