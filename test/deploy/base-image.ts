import { readdirSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findProgram } from '../support/host.js';
import { ROOT } from '../support/processes.js';
import { run } from './manifests.js';
import { makeStandIn } from './stand-in.js';

export const BASE_IMAGE = 'node:24-slim';

/** What the Dockerfile runs beside Node and npm, and what their scripts start with. */
const TOOLS = ['/bin/sh', '/usr/bin/env', '/bin/mkdir', '/bin/ln', '/bin/rm', '/usr/bin/find'];

/**
 * Makes a stand-in for the official base image under that image's name. It holds Node 24 from npm, this machine's npm,
 * a few of its tools and the libraries that they load, and none of its settings.
 */
export async function makeBaseImage(tool) {
  await makeStandIn(tool, BASE_IMAGE, {
    programs: {
      '/usr/local/bin/node': await installNode(join(tool.folder, 'node')),
      ...Object.fromEntries(TOOLS.map((path) => [path, path])),
      // Only for the libraries that they load.
      ...Object.fromEntries(nativeAddons().map((path, index) => [`/addons/${index}`, path])),
    },
    files: { '/usr/local/lib/node_modules/npm': join(dirname(realpathSync(findProgram('npm'))), '..') },
    users: { node: 1000 },
    config: ['--env=PATH=/usr/local/bin:/usr/bin:/bin'],
    prepare(root) {
      rmSync(join(root, 'addons'), { recursive: true });
      symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
    },
  });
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
