import { appendFileSync } from 'node:fs';
import { query } from './postgres.js';
import { runHufu } from './processes.js';
import { startRedis } from './redis.js';

async function nodeOfHufu() {
  const NODE_OPTIONS = '--import data:text/javascript,console.error(process.versions.node)';
  return (await runHufu(['--version'], { NODE_OPTIONS })).stderr.split('\n')[0];
}

async function redisVersion() {
  const redis = await startRedis();
  const info = await redis.command('INFO', 'server').finally(redis.stop);
  // Valkey also gives a `redis_version`, that of the Redis from which it was forked.
  const valkey = /^valkey_version:(\S+)/m.exec(info);
  return valkey ? `Valkey ${valkey[1]}` : `Redis ${/^redis_version:(\S+)/m.exec(info)[1]}`;
}

/** Adds a line to `file`, for .ci/runtimes. It asks running programs, which were started as the tests start theirs. */
export async function recordVersions(file, postgres) {
  const [node, redis, [{ server_version }]] = await Promise.all([
    nodeOfHufu(),
    redisVersion(),
    query(postgres.url, 'show server_version'),
  ]);
  appendFileSync(
    file,
    `tests on Node ${process.versions.node}, hufu on Node ${node}, Postgres ${server_version}, ${redis}\n`,
  );
}
