import { chmodSync, cpSync, mkdirSync, mkdtempSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './manifests.js';

/**
 * Makes an image out of this machine's files, so that nothing is pulled. `programs` and `files` give the source of each
 * path in the image, and the libraries that the programs load come with them. `config` has flags of `buildah config`.
 */
export async function makeStandIn(
  { buildah, folder },
  name,
  { programs, files = {}, users = {}, config, prepare = (_root) => {} },
) {
  const root = mkdtempSync(join(folder, 'root-'));
  const { stdout } = await run('ldd', Object.values(programs));
  const libraries = stdout.match(/\/\S+(?= \(0x)/g).map((path) => [path, path]);
  for (const [to, from] of new Map([...Object.entries({ ...programs, ...files }), ...libraries])) {
    cpSync(realpathSync(from), join(root, to), { recursive: true, verbatimSymlinks: true });
  }

  for (const name of ['etc', 'root', 'tmp']) mkdirSync(join(root, name), { recursive: true });
  chmodSync(join(root, 'tmp'), 0o1777);
  const accounts = Object.entries(users).map(([user, id]) => `${user}:x:${id}:${id}::/home/${user}:/bin/sh\n`);
  writeFileSync(join(root, 'etc/passwd'), ['root:x:0:0::/root:/bin/sh\n', ...accounts].join(''));
  prepare(root);

  const container = await buildah('from', `--name=${root.slice(folder.length + 1)}`, 'scratch');
  await buildah('copy', container, root, '/');
  await buildah('config', ...config, container);
  await buildah('commit', '--rm', container, name);
}
