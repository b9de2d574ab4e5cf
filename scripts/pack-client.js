// `npm run pack:client [FOLDER]`: packs the libraries, without the server and its dependencies, as `hufu-client`.
import { execSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { importGraph } from './import-graph.js';

const destination = resolve(process.argv[2] ?? join(import.meta.dirname, '..'));
process.chdir(join(import.meta.dirname, '..'));
const hufu = JSON.parse(readFileSync('package.json', 'utf8'));

const pick = (table, names) => Object.fromEntries(Object.entries(table).filter(([name]) => names.includes(name)));

/** @param {string[]} packages what the libraries import */
function manifest(packages) {
  const undeclared = packages.filter((name) => !hufu.dependencies[name] && !hufu.peerDependencies[name]);
  if (undeclared.length > 0) throw new Error(`the libraries import ${undeclared.join(', ')}, which package.json lacks`);
  const { './client': client, ...otherExports } = hufu.exports;
  const { client: _, ...otherTypes } = hufu.typesVersions['*'];
  return {
    name: 'hufu-client',
    description: 'The Node client, the guards and the browser library of the Hufu auth microservice',
    ...pick(hufu, ['version', 'license', 'type', 'engines']),
    main: client.require.default,
    types: client.require.types,
    exports: { '.': client, ...otherExports },
    typesVersions: { '*': otherTypes },
    dependencies: pick(hufu.dependencies, packages),
    peerDependencies: pick(hufu.peerDependencies, packages),
    peerDependenciesMeta: pick(hufu.peerDependenciesMeta, packages),
  };
}

const entries = Object.values(hufu.exports).flatMap((target) => Object.values(target.import ?? {}));
const { files, packages } = importGraph(entries.map((path) => join(path)));
const commonJs = ['dist/cjs/package.json', ...files.map((path) => path.replace(/^dist/, 'dist/cjs'))];

const draft = mkdtempSync(join(tmpdir(), 'hufu-client-'));
try {
  for (const path of [...files, ...commonJs, 'proto', 'LICENSE']) cpSync(path, join(draft, path), { recursive: true });
  cpSync('scripts/client-readme.md', join(draft, 'README.md'));
  writeFileSync(join(draft, 'package.json'), `${JSON.stringify(manifest(packages), null, 2)}\n`);
  execSync('npm pack . --pack-destination . --loglevel warn', { cwd: draft, stdio: ['ignore', 'ignore', 'inherit'] });
  const tarball = readdirSync(draft).find((name) => name.endsWith('.tgz'));
  cpSync(join(draft, tarball), join(destination, tarball));
  console.log(join(destination, tarball));
} finally {
  rmSync(draft, { recursive: true, force: true });
}
