// Imports a CSV of bcrypt users into an empty Postgres: node bench/import.js [USERS] [--against] [--rounds N].
import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { hashSync } from '@node-rs/bcrypt';
import { buildCommit, RELEASE, ROOT } from '../scripts/release.js';
import { makeFolder, runProgram, startProgram, whenUp } from './programs.js';
import { describeRatio } from './statistics.js';
import { query, startPostgres } from './stores.js';
import { cliOf } from './systems/hufu.js';

/** Has a process tell its own peak, which sampling from outside could miss. */
const REPORT_PEAK = [
  '--import',
  'data:text/javascript,process.on("exit", () => console.log("peak KiB", process.resourceUsage().maxRSS))',
];

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { against: { type: 'boolean' }, rounds: { type: 'string', default: '1' } },
});
const [users, rounds] = [Number(positionals[0] ?? 100_000), Number(values.rounds)];
if (![users, rounds].every((count) => Number.isSafeInteger(count) && count > 0)) {
  throw new Error('usage: node bench/import.js [USERS] [--against] [--rounds N]');
}

/** Every column is filled, and names come in no order, as in a real table. An import never computes a bcrypt hash. */
function* csv() {
  const hash = hashSync('a password for the benchmark', 10);
  yield 'id,username,password,email,phone,nickname,status,roles,created_at\n';
  for (let first = 1; first <= users; first += 1000) {
    const rows = Array.from({ length: Math.min(1000, users - first + 1) }, (_, at) => {
      const id = first + at;
      const scattered = (id * 7_368_787) % 1e9;
      const name = `user${scattered.toString(36)}`;
      const roles = id % 10 ? 'member' : 'member|editor';
      return `${id},${name},${hash},${name}@example.com,${13e9 + scattered},用户${id},1,${roles},2024-01-31 09:30:00\n`;
    });
    yield rows.join('');
  }
}

const peakOf = (output) => `${Math.round((Number(/peak KiB (\d+)/.exec(output)[1]) * 1024) / 1e6)} MB`;

const cwd = makeFolder('import');
await writeFile(join(cwd, 'users.csv'), csv());

/** Imports the file with one build's command and server, and gives the seconds that it took. */
async function importWith(build, label) {
  const cli = cliOf(build);
  const postgres = await startPostgres();
  const apiKey = randomBytes(32).toString('hex');
  const env = {
    ...{ HOST: '127.0.0.1', GRPC_PORT: '0', OPS_PORT: '0', HUFU_SHUTDOWN_DELAY: '0' },
    ...{ DATABASE_URL: postgres.url, JWT_SECRET: randomBytes(32).toString('hex'), HUFU_API_KEYS: apiKey },
  };
  await runProgram(process.execPath, [cli, 'migrate'], { cwd, env });
  const server = startProgram(process.execPath, [...REPORT_PEAK, cli, 'serve'], { cwd, env, stopSignal: 'SIGTERM' });
  const [ready] = await whenUp(server, 'hufu serve', () => /^.*"msg":"ready".*$/m.exec(server.output));

  const started = performance.now();
  const output = await runProgram(process.execPath, [...REPORT_PEAK, cli, 'users', 'import', 'users.csv'], {
    cwd,
    env: { HUFU_GRPC_TARGET: `127.0.0.1:${JSON.parse(ready).port}`, HUFU_API_KEY: apiKey },
  });
  const seconds = (performance.now() - started) / 1000;

  await server.stop();
  const [{ stored }] = await query(postgres.url, 'select count(*)::int as stored from users');
  await postgres.stop();
  if (stored !== users) throw new Error(`${stored} of ${users} users were stored`);
  const peaks = `command ${peakOf(output)}, server ${peakOf(server.output)}`;
  console.log(`${label}: ${users} users in ${seconds.toFixed(1)} s; peak RSS: ${peaks}`);
  return seconds;
}

const current = { build: ROOT, label: 'current', times: [] };
const release = values.against && { build: buildCommit(RELEASE), label: RELEASE.slice(0, 7), times: [] };
const sides = release ? [release, current] : [current];
for (let round = 1; round <= rounds; round++) {
  // Back and forth, so that a machine that drifts favours nobody.
  for (const { build, label, times } of round % 2 ? sides : sides.toReversed())
    times.push(await importWith(build, label));
}
if (release) console.log(`Time, current to ${release.label}: ${describeRatio(current.times, release.times)}`);
