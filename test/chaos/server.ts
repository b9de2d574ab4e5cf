import { renameSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createClient } from '../../src/client/index.js';
import { metric, probe } from '../faults/support/fleet.js';
import { openRelay } from '../faults/support/relay.js';
import { API_KEY, TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { spawnHufu } from '../support/processes.js';
import { CALL_TIMEOUT } from './calls.js';

/** Short, so that a pause can outlast it. */
export const GRACE = 5000;

const SETTINGS = {
  ...TEST_ENV,
  NODE_OPTIONS: `--import=${new URL('preload.js', import.meta.url)}`,
  LOG_LEVEL: 'warn',
  HUFU_STARTUP_TIMEOUT: '5m',
  HUFU_REFRESH_GRACE: `${GRACE / 1000}s`,
  // A token that had expired would hide that its session was back.
  JWT_ACCESS_EXPIRES_IN: '1d',
  HUFU_SLIDING_EXPIRES_IN: '1d',
  // A login that got no response may still have opened a session, and those must not crowd out the known ones.
  HUFU_MAX_SESSIONS: '100',
  // Old passwords are tried on purpose, and all from one address.
  HUFU_THROTTLE_USER_ADDRESS: '100000',
  HUFU_THROTTLE_ADDRESS: '100000',
  HUFU_THROTTLE_USER: '100000',
};

/** One `hufu serve` process, with its own relay to each store, its own clock, and a client that calls only it. */
export async function startServer(name, { own, postgres, redis, onLog, onCrash }) {
  const relaysTo = (...stores) => Promise.all(stores.map(({ port }) => own(() => openRelay(port))));
  const links = {
    postgres: await relaysTo(postgres.primary),
    redis: await relaysTo(redis.primary, redis.replica),
    sentinels: await relaysTo(...redis.sentinels),
  };
  const [port, opsPort] = [await freePort(), await freePort()];
  const skewFile = join(tmpdir(), `skew-${name}`);
  const env = {
    ...SETTINGS,
    GRPC_PORT: port,
    OPS_PORT: opsPort,
    DATABASE_URL: `postgres://hufu@127.0.0.1:${links.postgres[0].port}/postgres`,
    REDIS_SENTINELS: redis.sentinels.map((sentinel) => `127.0.0.1:${sentinel.port}`).join(),
    CHAOS_ROUTES: JSON.stringify(
      Object.fromEntries([...links.redis, ...links.sentinels].map((relay) => [relay.to, relay.port])),
    ),
    CHAOS_SKEW_FILE: skewFile,
  };

  let run: ReturnType<typeof spawnHufu>;
  let killed = false;
  const server = {
    name,
    port,
    links,
    client: await own(() => createClient({ target: `127.0.0.1:${port}`, apiKey: API_KEY, timeout: CALL_TIMEOUT })),
    async start() {
      killed = false;
      run = await own(() => spawnHufu(['serve'], env));
      const { child } = run;
      for (const input of [child.stdout, child.stderr])
        createInterface({ input }).on('line', (line) => onLog(name, line));
      child.on('exit', (code, signal) => {
        if (!killed) onCrash(`server ${name} exited with ${signal ?? code}: ${run.stderr.slice(-2000)}`);
      });
    },
    kill() {
      killed = true;
      return run.stop();
    },
    signal: (signal) => run.child.kill(signal),
    skew(milliseconds) {
      writeFileSync(`${skewFile}.new`, String(milliseconds));
      renameSync(`${skewFile}.new`, skewFile);
    },
    /** Whether it is ready, and no revocation waits in Redis for Postgres. */
    isHealthy: async () =>
      (await probe(opsPort, '/readyz')).status === 200 && (await metric({ opsPort }, 'journal_queued')) === 0,
  };
  server.skew(0);
  await server.start();
  return server;
}
