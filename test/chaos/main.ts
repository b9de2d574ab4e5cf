import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Command, InvalidArgumentError, Option } from 'commander';
import { Resources } from '../../src/runtime/lifecycle.js';
import { lacks } from '../support/programs.js';
import { CACHES } from './caches.js';
import { Checker } from './checker.js';
import { FAULTS, faultsFor } from './faults.js';
import { MIXES } from './mixes.js';
import { describeCounts, describeLosses, describeViolation, stamp } from './report.js';
import { run } from './run.js';
import { ESSENTIAL } from './traffic.js';

function positive(text) {
  if (!(Number(text) > 0)) throw new InvalidArgumentError('Give a number above 0.');
  return Number(text);
}

const command = new Command('npm run test:chaos --')
  .description('Checks every response of three servers and three caches while a seeded schedule of faults runs.')
  .option('--seed <n>', 'decides the faults and their order; the timing of calls still varies', '1')
  .option('--minutes <m>', 'how long to go on starting faults', positive, 1)
  .option('--users <n>', 'how many users call at once', positive, 18)
  .option('--calm <s>', 'seconds of undisturbed traffic between two rounds', positive, 1)
  .option('--no-cache', 'without the caching callers and gateway, so that revocations do not wait')
  .option('--durable', 'with HUFU_DURABLE_SESSIONS=true, so that a loss of Redis must sign nobody out', false)
  .option('--cluster', 'on a Redis Cluster of three shards instead of Sentinel; each fault hits one shard', false)
  .addOption(
    new Option('--mix <name>', 'how the users behave; bulk checks the most operations')
      .choices(Object.keys(MIXES))
      .default('quick'),
  )
  .addOption(new Option('--faults <names...>', 'only these faults').choices(Object.keys(FAULTS)))
  .parse();
const options = command.opts();
const unsuited = options.faults?.find((name) => !faultsFor(options).includes(name));
if (unsuited)
  command.error(`The fault ${unsuited} does not suit this run. Choose from: ${faultsFor(options).join(', ')}.`);
if (lacks('postgres', 'redis')) command.error('Postgres or Redis is not installed. .ci/run lists the packages.');

const logFile = join(tmpdir(), `hufu-chaos-${options.seed}-${process.pid}.log`);
const log = [];
const checker = new Checker(options);
const resources = new Resources();
const ending = new AbortController();
const { signal } = ending;
const onError = (error) => ending.abort(error);
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => onError(`interrupted by ${name}`));
process.on('uncaughtException', onError);

// Every store keeps its files in here, so that one whose start was interrupted leaves none behind.
const scratch = mkdtempSync(join(tmpdir(), 'hufu-chaos-'));
chmodSync(scratch, 0o755);
process.env.TMPDIR = scratch;
resources.defer(() => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));

/** Starts something, and stops it at the end, even if the end comes while it is starting. */
function own(start) {
  signal.throwIfAborted();
  const starting = Promise.resolve(start());
  resources.defer(() => starting.then((thing) => (thing.stop ?? thing.close)()).catch(() => {}));
  return starting;
}

const setUp = `${options.cluster ? 'Cluster' : 'Sentinel'}${options.durable ? ', durable sessions' : ''}`;
console.log(`Seed ${options.seed}, ${options.minutes} min, ${options.users} users, ${options.mix} mix, ${setUp}`);
const onLog = (server, line) => log.push(`${stamp()}  ${server}  ${line}\n`);
await Promise.race([run(options, { checker, own, signal, onLog, onError }).catch(onError), once(signal, 'abort')]);
const stopped = signal.aborted ? [typeof signal.reason === 'string' ? signal.reason : inspect(signal.reason)] : [];
ending.abort();
await resources.release();

const { tally, losses } = checker;
const violated = Object.entries(tally.violations).filter(([, count]) => count > 0);
const problems = [
  ...stopped,
  ...violated.map(([verdict, count]) => `${count} ${verdict}`),
  ...(stopped.length > 0 ? [] : tally.shortfalls(ESSENTIAL, options.cache ? CACHES.map(({ name }) => name) : [])),
];
if (violated.length > 0)
  console.log(`\n${[...tally.examples.map(describeViolation), describeLosses(losses)].join('\n\n')}`);
console.log(`\n${describeCounts(tally)}\n`);
if (problems.length > 0) {
  writeFileSync(logFile, log.join(''));
  console.log(`The servers' warnings and errors are in ${logFile}`);
}
// A wait that was interrupted may still be polling, so the process does not end by itself.
const verdict = problems.length > 0 ? `failed: ${problems.join('; ')}` : 'passed';
process.stdout.write(`Seed ${options.seed} ${verdict}\n`, () => process.exit(problems.length > 0 ? 1 : 0));
