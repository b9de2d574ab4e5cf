import { chmodSync, cpSync, mkdirSync, readdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findProgram } from '../support/host.js';
import { ROOT } from '../support/processes.js';
import { run } from './manifests.js';

export const BASE_IMAGE = 'node:24-slim';

/** What the Dockerfile runs beside Node and npm, and what their scripts start with. */
const TOOLS = ['/bin/sh', '/usr/bin/env', '/bin/mkdir', '/bin/ln', '/bin/rm', '/usr/bin/find'];

/**
 * Makes a stand-in for the official base image under that image's name, so that nothing is pulled. It holds Node 24
 * from npm, this machine's npm, a few of its tools and the libraries that they load, and none of its settings.
 */
export async function makeBaseImage({ buildah, folder }) {
  const root = join(folder, 'base');
  const copy = (from, to = from) => cpSync(realpathSync(from), join(root, to), { recursive: true });

  const node = await installNode(join(folder, 'node'));
  copy(node, 'usr/local/bin/node');
  copy(join(dirname(realpathSync(findProgram('npm'))), '..'), 'usr/local/lib/node_modules/npm');
  symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
  for (const path of [...TOOLS, ...(await librariesOf([node, ...TOOLS, ...nativeAddons()]))]) copy(path);

  for (const name of ['etc', 'root', 'tmp']) mkdirSync(join(root, name));
  chmodSync(join(root, 'tmp'), 0o1777);
  writeFileSync(join(root, 'etc/passwd'), 'root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n');

  const container = await buildah('from', 'scratch');
  await buildah('copy', container, root, '/');
  await buildah('config', '--env', 'PATH=/usr/local/bin:/usr/bin:/bin', container);
  await buildah('commit', '--rm', container, BASE_IMAGE);
}

async function installNode(prefix) {
  const name = `node-${process.platform}-${process.arch}`;
  await run('npm', ['install', '--prefix', prefix, '--ignore-scripts', '--no-audit', '--prefer-offline', `${name}@24`]);
  return join(prefix, 'node_modules', name, 'bin/node');
}

function nativeAddons() {
  const folder = join(ROOT, 'node_modules/@node-rs');
  const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('-gnu.node'));
  return names.map((name) => join(folder, name));
}

async function librariesOf(programs) {
  const { stdout } = await run('ldd', programs);
  return new Set(stdout.match(/\/\S+(?= \(0x)/g));
}
