// Imports a CSV of bcrypt users into an empty Postgres: node bench/import.js [USERS], after a build.
import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { hashSync } from '@node-rs/bcrypt';
import { makeFolder, runProgram, startProgram, whenUp } from './programs.js';
import { query, startPostgres } from './stores.js';

const CLI = join(import.meta.dirname, '../dist/src/cli/main.js');
/** Has a process tell its own peak, which sampling from outside could miss. */
const REPORT_PEAK = [
  '--import',
  'data:text/javascript,process.on("exit", () => console.log("peak KiB", process.resourceUsage().maxRSS))',
];

const users = Number(process.argv[2] ?? 100_000);
if (!Number.isSafeInteger(users) || users < 1) throw new Error('usage: node bench/import.js [USERS]');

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
const postgres = await startPostgres();
const apiKey = randomBytes(32).toString('hex');
const env = {
  ...{ HOST: '127.0.0.1', GRPC_PORT: '0', OPS_PORT: '0', HUFU_SHUTDOWN_DELAY: '0' },
  ...{ DATABASE_URL: postgres.url, JWT_SECRET: randomBytes(32).toString('hex'), HUFU_API_KEYS: apiKey },
};
await runProgram(process.execPath, [CLI, 'migrate'], { cwd, env });
const server = startProgram(process.execPath, [...REPORT_PEAK, CLI, 'serve'], { cwd, env, stopSignal: 'SIGTERM' });
const [ready] = await whenUp(server, 'hufu serve', () => /^.*"msg":"ready".*$/m.exec(server.output));

const started = performance.now();
const output = await runProgram(process.execPath, [...REPORT_PEAK, CLI, 'users', 'import', 'users.csv'], {
  cwd,
  env: { HUFU_GRPC_TARGET: `127.0.0.1:${JSON.parse(ready).port}`, HUFU_API_KEY: apiKey },
});
const seconds = (performance.now() - started) / 1000;

await server.stop();
const [{ stored }] = await query(postgres.url, 'select count(*)::int as stored from users');
await postgres.stop();
if (stored !== users) throw new Error(`${stored} of ${users} users were stored`);
console.log(
  `${users} users in ${seconds.toFixed(1)} s; peak RSS: command ${peakOf(output)}, server ${peakOf(server.output)}`,
);
