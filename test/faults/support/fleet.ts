import { afterAll, beforeAll, inject } from 'vitest';
import { migratePostgres } from '../../../src/cli/migrate.js';
import { createClient } from '../../../src/client/index.js';
import { Resources } from '../../../src/runtime/lifecycle.js';
import { API_KEY } from '../../support/credentials.js';
import { freePort } from '../../support/host.js';
import { createHttp } from '../../support/http.js';
import { createDatabase, query } from '../../support/postgres.js';
import { startProcess } from '../../support/processes.js';
import { ROLE } from './actor.js';

/** A gRPC target that names several local ports. */
export const targetOf = (places) => `ipv4:${places.map(({ port }) => `127.0.0.1:${port}`).join()}`;

export const probe = (port, path) => createHttp(`http://127.0.0.1:${port}`).get(path);

export async function metric({ opsPort }, name) {
  return Number(new RegExp(`^hufu_${name} (.+)$`, 'm').exec((await probe(opsPort, '/metrics')).text)[1]);
}

/** Two `hufu serve` processes on a new database, and a client that calls them in turn. `env` names their Redis. */
export async function startFleet(resources, { env = {}, postgresUrl = inject('postgresUrl') } = {}) {
  const DATABASE_URL = await createDatabase(postgresUrl);
  await migratePostgres(DATABASE_URL);
  const processes = [];

  const fleet = {
    // A login that got no answer may still have opened a session, and those must not crowd out the known ones.
    env: { DATABASE_URL, HUFU_MAX_SESSIONS: '100', ...env },
    sql: (text, values) => query(DATABASE_URL, text, values),
    async start(command, more) {
      const run = await startProcess(command, { ...fleet.env, ...more });
      processes.push(run);
      resources.defer(() => run.stop());
      return run;
    },
    /** Its deadlines are far off, so that how long an answer takes is up to the server. */
    connect(target, options) {
      const client = createClient({ target, apiKey: API_KEY, timeout: 30_000, ...options });
      resources.defer(client.close);
      return client;
    },
    /** What the processes said that exited without a signal from the test, or with a failure. */
    crashes: () =>
      processes
        .filter(({ child }) => child.exitCode > 0 || (!child.killed && (child.exitCode ?? child.signalCode) !== null))
        .map(({ child, stderr }) => `ended with ${child.exitCode ?? child.signalCode}: ${stderr}`),
  };

  const starts = [await freePort(), await freePort()].map((port) => fleet.start('serve', { GRPC_PORT: port }));
  await Promise.allSettled(starts);
  const servers = await Promise.all(starts);
  const client = fleet.connect(targetOf(servers));
  await client.admin.createRole({ key: ROLE });
  return Object.assign(fleet, { servers, client });
}

/** Runs `start(resources)` for the enclosing `describe`. The object is filled in before its first test. */
export function useShared(start) {
  const shared = {};
  const resources = new Resources();
  beforeAll(async () => void Object.assign(shared, await start(resources)));
  afterAll(() => resources.release());
  return shared;
}
