import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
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

  /** Writes a file in the scratch folder, and gives its path. */
  function write(name, text) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
    return path;
  }

  /** Builds a checkout's deploy/Dockerfile. `secrets` has the file for each secret's id. */
  function build(tag, secrets, checkout = ROOT) {
    const mounts = Object.entries(secrets).map(([id, path]) => `--secret=id=${id},src=${path}`);
    const file = join(checkout, 'deploy/Dockerfile');
    return buildah('build', '--pull=never', `--file=${file}`, `--tag=${tag}`, ...mounts, checkout);
  }

  return { folder, buildah, build, exec, write, remove: () => rmSync(folder, { recursive: true, force: true }) };
}

/** This machine's way to its registry. */
export async function readNpmSettings() {
  const { stdout } = await run('npm', ['config', 'list', '--json']);
  const { registry, cafile, globalconfig, userconfig } = JSON.parse(stdout);
  const files = [globalconfig, userconfig].filter(existsSync).map((path) => readFileSync(path, 'utf8'));
  const text = [...files, `registry=${registry}`].join('\n');
  return { registry, text, cafile: cafile ?? process.env.NODE_EXTRA_CA_CERTS };
}

/** The container's process, which buildah starts through a chain of its own. */
function innermost(pid) {
  const tasks = `/proc/${pid}/task`;
  const children = readdirSync(tasks).map((task) => readFileSync(join(tasks, task, 'children'), 'utf8'));
  const child = Number.parseInt(children.join(''), 10);
  return child ? innermost(child) : pid;
}
