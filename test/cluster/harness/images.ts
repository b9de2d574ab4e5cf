// Builds every image that the cluster runs, because it can pull none.
import { execFileSync } from 'node:child_process';
import { mkdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { archiveOf, findCommit, RELEASE } from '../../../scripts/release.js';
import { makeBaseImage } from '../../deploy/base-image.js';
import { createBuildah, readNpmSettings } from '../../deploy/buildah.js';
import { makeStandIn } from '../../deploy/stand-in.js';
import { findProgram } from '../../support/host.js';
import { IMAGES } from './names.js';
import { pathOf } from './place.js';

/** Does what the official image's entry point does with the variables that the manifests set. */
const START_POSTGRES = `
if [ ! -e "$PGDATA/PG_VERSION" ]; then
  echo "$POSTGRES_PASSWORD" >/tmp/password
  initdb --username="$POSTGRES_USER" --pwfile=/tmp/password --auth=scram-sha-256 --encoding=UTF8 --locale=C
  echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
  echo "create database $POSTGRES_USER" | postgres --single postgres
fi
exec postgres -c listen_addresses='*'`;

const tool = createBuildah();

async function buildHufu(): Promise<void> {
  const release = join(tool.folder, 'release');
  mkdirSync(release);
  execFileSync('tar', ['-xf', '-'], { cwd: release, input: archiveOf(findCommit(RELEASE)) });

  await makeBaseImage(tool);
  const { text, cafile } = await readNpmSettings();
  const secrets = { npmrc: tool.write('npmrc', text), ...(cafile && { cafile }) };
  await Promise.all([tool.build(IMAGES.current, secrets), tool.build(IMAGES.release, secrets, release)]);
}

async function makeStandIns(): Promise<void> {
  const postgres = dirname(realpathSync(findProgram('initdb') ?? ''));
  const installed = (...names: string[]) =>
    Object.fromEntries(names.map((name) => [`/bin/${name}`, findProgram(name)]));
  const inPlace = (...paths: string[]) => Object.fromEntries(paths.map((path) => [path, path]));

  await makeStandIn(tool, IMAGES.pause, {
    programs: installed('sleep'),
    config: [`--entrypoint=${JSON.stringify(['/bin/sleep', 'infinity'])}`],
  });
  await makeStandIn(tool, IMAGES.redis, {
    programs: installed('redis-server', 'redis-cli'),
    users: { redis: 999 },
    config: ['--env=PATH=/bin', '--workingdir=/data'],
  });
  await makeStandIn(tool, IMAGES.postgres, {
    programs: {
      ...installed('sh'),
      ...inPlace(...['initdb', 'postgres', 'pg_isready'].map((name) => join(postgres, name))),
      ...inPlace(...['plpgsql.so', 'dict_snowball.so'].map((name) => join(postgres, '../lib', name))),
    },
    files: inPlace(dirname(postgres).replace('/lib/', '/share/'), '/usr/share/zoneinfo'),
    users: { postgres: 999 },
    config: [
      `--env=PATH=/bin:${postgres}`,
      `--entrypoint=${JSON.stringify(['/bin/sh', '-ec', START_POSTGRES])}`,
      '--stop-signal=SIGINT',
    ],
  });
}

await Promise.all([buildHufu(), makeStandIns()]);
mkdirSync(pathOf('images'));
for (const [role, name] of Object.entries(IMAGES)) {
  await tool.buildah('push', name, `docker-archive:${pathOf('images', `${role}.tar`)}:${name}`);
}
tool.remove();
console.log(`Built the images in ${Math.round(process.uptime())} s.`);
