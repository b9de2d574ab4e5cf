import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, inject } from 'vitest';
import { ownRedis } from '../../faults/support/faults.js';
import { probe } from '../../faults/support/fleet.js';
import { API_KEY, TEST_ENV } from '../../support/credentials.js';
import { freePort } from '../../support/host.js';
import { createDatabase, query } from '../../support/postgres.js';
import { lacks } from '../../support/programs.js';
import { shortcuts } from '../../support/shortcuts.js';
import { eventually } from '../../support/waiting.js';
import { release } from './versions.js';

const NEEDS = { 'a data folder': [], Postgres: ['postgres'], 'Postgres and Redis': ['postgres', 'redis'] };

export const ALL_STORES = Object.keys(NEEDS);
/** Those that two servers can share. */
export const SHARED_STORES = ['Postgres', 'Postgres and Redis'];

/** Declares the same tests for each of `stores`. */
export function describeOn(stores, title, tests) {
  for (const store of stores) describe.skipIf(lacks(...NEEDS[store]))(`${title}, on ${store}`, () => tests(store));
}

/** Makes new stores as `installer` does. Either version can then be run on them, until `resources` are released. */
export async function install(resources, store, { installer = release, env: settings = {} } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-upgrade-'));
  resources.defer(() => rmSync(folder, { recursive: true, force: true }));
  const DATABASE_URL = NEEDS[store].includes('postgres') ? await createDatabase(inject('postgresUrl')) : undefined;
  const redis = NEEDS[store].includes('redis') ? await ownRedis(resources) : undefined;
  // A data folder brings its own secret and API key.
  const env = { ...(DATABASE_URL && { ...TEST_ENV, DATABASE_URL, REDIS_URL: redis?.url }), ...settings };
  let apiKey = DATABASE_URL && API_KEY;
  const services = [];

  async function start(version, args, more) {
    const opsPort = await freePort();
    const service = version.spawn(args, { ...env, ...more, OPS_PORT: opsPort }, folder);
    services.push(service);
    resources.defer(() => service.stop('SIGKILL'));
    const exited = () => service.child.exitCode !== null;
    const isReady = async () => (await probe(opsPort, '/readyz')).status === 200;
    await eventually(() => exited() || isReady(), `${version.name} to start`, 90_000).catch((cause) => {
      throw new Error(`${version.name} is not ready: ${service.stdout}`, { cause });
    });
    if (exited()) throw new Error(`${version.name} did not start: ${service.stderr}`);
    return Object.assign(service, { version, opsPort });
  }

  const installation = {
    env,
    folder,
    redis,
    sql: (text, values) => query(DATABASE_URL, text, values),

    /** Runs a command that must succeed, and gives what it printed. */
    async run(version, args, more) {
      const run = version.spawn(args, { ...env, ...more }, folder);
      const [code] = await once(run.child, 'close');
      if (code !== 0) throw new Error(`\`hufu ${args.join(' ')}\` of ${version.name} failed: ${run.stderr}`);
      return run.stdout;
    },

    /** `hufu dev` migrates a data folder by itself. */
    migrate: async (version) => DATABASE_URL && installation.run(version, ['migrate']),

    /** A client from that version's library, with the API key. Its deadlines are far off. */
    connect(version, target, options) {
      const client = version.load('hufu/client').createClient({ target, apiKey, timeout: 30_000, ...options });
      resources.defer(client.close);
      return client;
    },

    /** Starts a server, with a `client` of its own version. */
    async serve(version, wantedPort) {
      const port = wantedPort ?? (await freePort());
      const args = DATABASE_URL ? ['serve'] : ['dev', '--no-demo-users'];
      const server = await start(version, args, { GRPC_PORT: port, PORT: 0 });
      apiKey ??= JSON.parse(readFileSync(join(folder, '.hufu/hufu.json'), 'utf8')).apiKey;
      const target = `127.0.0.1:${port}`;
      const client = installation.connect(version, target);
      return Object.assign(server, {
        port,
        target,
        client,
        /** Runs an admin command against this server. */
        admin: (by, ...words) => installation.run(by, words, { HUFU_GRPC_TARGET: target, HUFU_API_KEY: apiKey }),
        ...shortcuts(client),
      });
    },

    async gateway(version, { target }, more = {}) {
      const port = await freePort();
      const gateway = await start(version, ['gateway'], { ...more, PORT: port, HUFU_GRPC_TARGET: target });
      return Object.assign(gateway, { url: `http://127.0.0.1:${port}` });
    },

    /** What the servers and gateways said that exited without a signal from the test, or with a failure. */
    crashes: () =>
      services
        .filter(({ child }) => child.exitCode > 0 || (!child.killed && (child.exitCode ?? child.signalCode) !== null))
        .map(({ stderr }) => stderr),
  };

  await installation.migrate(installer);
  return installation;
}
