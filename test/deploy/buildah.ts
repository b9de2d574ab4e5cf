import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../support/processes.js';
import { stopChild } from '../support/waiting.js';
import { run } from './manifests.js';

/** What buildah adds to the output of a process that fails. */
const OWN_LINES = /^(subprocess exited with status|Error: exit status) \d+\n/gm;

/**
 * Buildah with all its storage in one scratch folder. It needs root. Under chroot isolation, a container has its
 * image's files, user and environment, but this machine's network and process table.
 */
export function createBuildah() {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-image-'));
  chmodSync(folder, 0o755);
  const storage = ['--storage-driver=vfs', `--root=${folder}/storage`, `--runroot=${folder}/run`];
  const env = { ...process.env, BUILDAH_ISOLATION: 'chroot', TMPDIR: folder };
  const buildah = async (...words) => (await run('buildah', [...storage, ...words], { env })).stdout.trim();

  /** Starts a process in a container. `output` has both of its streams. */
  function exec(container, words, variables = {}, input = '') {
    const flags = Object.entries(variables).map(([name, value]) => `--env=${name}=${value}`);
    const child = spawn('buildah', [...storage, 'run', ...flags, container, ...words], { env });
    const started = {
      output: '',
      // On SIGTERM buildah kills the container. On SIGKILL it would leave the container running.
      stop: () => stopChild(child, 'SIGTERM'),
      signal: (name) => process.kill(innermost(child.pid), name),
    };
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        started.output += text;
      });
    }
    child.stdin.on('error', () => {}).end(input);
    const exited = once(child, 'close').then(([code]) => ({ code, output: started.output.replace(OWN_LINES, '') }));
    return Object.assign(started, { exited });
  }

  /** Builds deploy/Dockerfile. `secrets` has the file for each secret's id. */
  function build(tag, secrets) {
    const mounts = Object.entries(secrets).map(([id, path]) => `--secret=id=${id},src=${path}`);
    const file = join(ROOT, 'deploy/Dockerfile');
    return buildah('build', '--pull=never', `--file=${file}`, `--tag=${tag}`, ...mounts, ROOT);
  }

  return { folder, buildah, build, exec, remove: () => rmSync(folder, { recursive: true, force: true }) };
}

/** The container's process, which buildah starts through a chain of its own. */
function innermost(pid) {
  const tasks = `/proc/${pid}/task`;
  const children = readdirSync(tasks).map((task) => readFileSync(join(tasks, task, 'children'), 'utf8'));
  const child = Number.parseInt(children.join(''), 10);
  return child ? innermost(child) : pid;
}
