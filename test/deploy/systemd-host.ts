import { execFile, spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { eventually, stopChild } from '../support/waiting.js';
import { lacksRoot } from './root.js';

/** For `describe.skipIf`. */
export const cannotBoot = lacksRoot || lacks('systemd-nspawn');

const CLONE = '/srv/clone';

/** This machine's own units, databases and sessions are hidden under empty folders. */
const HIDDEN = ['/etc/systemd/system', '/etc/postgresql', '/var/lib/postgresql', '/var/lib/redis'];

// Both overlays keep their changes in memory, in a mount namespace that ends with the container.
const BOOT = `
mount -t tmpfs tmpfs "$1"
cd "$1"
mkdir root root.upper root.work clone.upper clone.work
mount -t overlay -o lowerdir=/,upperdir=root.upper,workdir=root.work overlay root
mkdir -p root${CLONE}
mount -t overlay -o "lowerdir=$2,upperdir=clone.upper,workdir=clone.work" overlay root${CLONE}
exec systemd-nspawn --quiet --directory root --machine "hufu-test-$$" --register=no --keep-unit --private-network \\
  --link-journal=no --resolv-conf=off --console=passive --kill-signal=SIGKILL \\
  ${HIDDEN.map((folder) => `--tmpfs ${folder}`).join(' ')} --boot -- --unit=basic.target`;

/**
 * Boots systemd on a throwaway view of this machine's files, with a network of its own. So commands can be run as
 * written, on their usual paths and ports, and change nothing here.
 */
export async function bootHost() {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-systemd-'));
  const boot = ['--mount', 'bash', '-ec', BOOT, 'boot', folder, ROOT];
  const container = spawn('unshare', boot, { stdio: ['ignore', 'ignore', 'pipe'] });
  const complaints = text(container.stderr);

  function initPid() {
    const children = readFileSync(`/proc/${container.pid}/task/${container.pid}/children`, 'utf8').split(' ');
    const pid = children.find((child) => child && readFileSync(`/proc/${child}/comm`, 'utf8') === 'systemd\n');
    if (!pid) throw new Error('systemd is not running');
    return pid;
  }

  /** Runs a script in the checkout. With `online` it uses this machine's network, so that npm reaches its registry. */
  async function run(script, { input = '', online = false } = {}) {
    const namespaces = ['--mount', '--pid', '--uts', '--ipc', '--cgroup', ...(online ? [] : ['--net'])];
    const shell = ['bash', '-euo', 'pipefail', '-c', `cd ${CLONE}\n${script}`];
    const { PATH, HOME, NODE_EXTRA_CA_CERTS } = process.env;
    const running = promisify(execFile)('nsenter', ['--target', initPid(), ...namespaces, ...shell], {
      env: { PATH: `${PATH}:/usr/sbin`, HOME, NODE_EXTRA_CA_CERTS },
    });
    running.child.stdin.on('error', () => {}).end(input);
    return (await running.catch((error) => Promise.reject(new Error(`${error.message}${error.stdout}`)))).stdout;
  }

  async function stop() {
    await stopChild(container, 'SIGTERM');
    rmdirSync(folder);
  }

  try {
    await eventually(() => run('systemctl is-active basic.target'), 'systemd to boot', 90_000);
    // A new clone has neither.
    await run('rm -rf .env .hufu');
  } catch (error) {
    await stop();
    throw new Error(`the container did not boot: ${await complaints}`, { cause: error });
  }
  return { run, stop };
}
