import { renameSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createClient } from '../../src/client/index.js';
import { probe } from '../faults/support/fleet.js';
import { openRelay } from '../faults/support/relay.js';
import { API_KEY, TEST_ENV } from '../support/credentials.js';
import { freePort } from '../support/host.js';
import { scrape } from '../support/metrics.js';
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

/** Each is 0 once Postgres has all that Redis and the server's memory hold. */
const BACKLOGS = ['hufu_journal_queued'];
const DURABLE_BACKLOGS = [...BACKLOGS, 'hufu_journal_kept', 'hufu_history_sweeping'];

/** One `hufu serve` process, with its own relay to each store, its own clock, and a client that calls only it. */
export async function startServer(name, { own, postgres, redis, durable, onLog, onCrash }) {
  const relaysTo = (...stores) => Promise.all(stores.map(({ port }) => own(() => openRelay(port))));
  const links = {
    postgres: await relaysTo(postgres.primary),
    redis: await relaysTo(...redis.shards.flatMap(({ primary, replica }) => [primary, replica])),
    sentinels: await relaysTo(...redis.sentinels),
  };
  const [port, opsPort] = [await freePort(), await freePort()];
  const skewFile = join(tmpdir(), `skew-${name}`);
  const env = {
    ...SETTINGS,
    GRPC_PORT: port,
    OPS_PORT: opsPort,
    DATABASE_URL: `postgres://hufu@127.0.0.1:${links.postgres[0].port}/postgres`,
    ...redis.env,
    HUFU_DURABLE_SESSIONS: String(durable),
    CHAOS_ROUTES: JSON.stringify(
      Object.fromEntries([...links.redis, ...links.sentinels].map((relay) => [relay.to, relay.port])),
    ),
    CHAOS_SKEW_FILE: skewFile,
  };

  let run: ReturnType<typeof spawnHufu>;
  let killed = false;
  let earlierRestores = 0;
  const metrics = () => scrape({ opsPort });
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
    async kill() {
      if (durable) earlierRestores = await server.restores();
      killed = true;
      return run.stop();
    },
    signal: (signal) => run.child.kill(signal),
    skew(milliseconds) {
      writeFileSync(`${skewFile}.new`, String(milliseconds));
      renameSync(`${skewFile}.new`, skewFile);
    },
    metrics,
    /** Including those of its processes that were killed. */
    restores: async () =>
      earlierRestores + (await metrics()).sum('hufu_session_restores_total', { outcome: 'restored' }),
    /** Whether it is ready, and nothing waits for Postgres. */
    async isHealthy() {
      if ((await probe(opsPort, '/readyz')).status !== 200) return false;
      const { matching } = await metrics();
      return (durable ? DURABLE_BACKLOGS : BACKLOGS).every((gauge) => matching(gauge)[0]?.value === 0);
    },
  };
  server.skew(0);
  await server.start();
  return server;
}
