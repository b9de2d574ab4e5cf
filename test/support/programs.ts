import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { findProgram } from './host.js';

function findPython() {
  const canImport = (path) => path && spawnSync(path, ['-c', 'import grpc, jwt, google.protobuf']).status === 0;
  return ['/usr/bin/python3', findProgram('python3')].find(canImport);
}

/** Google's own `google/rpc/*.proto`, where Debian's golang-github-gogo-googleapis-dev puts them. */
const GOOGLEAPIS = '/usr/share/gocode/src/github.com/gogo/googleapis';

/** What tests need beside Node, by name. Each gives a program's path if it is installed. */
export const PROGRAMS = {
  postgres: () => findProgram('initdb') && findProgram('postgres'),
  redis: () => findProgram('redis-server'),
  python: () => findProgram('protoc') && findProgram('grpc_python_plugin') && findPython(),
  'protoc-gen-go': () => findProgram('protoc') && findProgram('protoc-gen-go'),
  googleapis: () => existsSync(GOOGLEAPIS) && GOOGLEAPIS,
  chromium: () => findProgram('chromium') ?? findProgram('chromium-browser') ?? findProgram('google-chrome'),
  nginx: () => findProgram('nginx'),
  php: () => findProgram('php'),
  caddy: () => findProgram('caddy'),
  traefik: () => findProgram('traefik'),
  pgbouncer: () => findProgram('pgbouncer'),
  openssl: () => findProgram('openssl'),
  oathtool: () => findProgram('oathtool'),
  zbarimg: () => findProgram('zbarimg'),
  kubectl: () => findProgram('kubectl'),
  helm: () => findProgram('helm'),
  'docker-compose': () => findProgram('docker-compose'),
  promtool: () => findProgram('promtool'),
  buildah: () => findProgram('buildah'),
  'systemd-nspawn': () => findProgram('systemd-analyze') && findProgram('systemd-nspawn'),
};

/** For `describe.skipIf(lacks('postgres', 'redis'))`. The global setup names what is missing, and fails in CI. */
export function lacks(...names) {
  return names.some((name) => !PROGRAMS[name]());
}
