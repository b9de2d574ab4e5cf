import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { startPostgres } from '../../support/postgres.js';
import { startRedis } from '../../support/redis.js';
import { eventually } from '../../support/waiting.js';

export async function ownRedis(resources, options) {
  const redis = await startRedis(options);
  resources.defer(redis.stop);
  return redis;
}

export async function ownPostgres(resources) {
  const postgres = await startPostgres();
  resources.defer(postgres.stop);
  return postgres;
}

/** One field of INFO. */
export async function infoField(redis, name, section = 'everything') {
  return new RegExp(`^${name}:(\\S+)`, 'm').exec(await redis.command('INFO', section))?.[1];
}

function signal(pids, name) {
  for (const pid of pids) {
    try {
      process.kill(pid, name);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}

/** Stops processes dead, with their sockets open, until the returned function is called or the test ends. */
export function freeze(...pids) {
  signal(pids, 'SIGSTOP');
  const thaw = () => signal(pids.splice(0), 'SIGCONT');
  onTestFinished(thaw);
  return thaw;
}

/** Each starts an outage, and resolves to the way to end it. */
export const POSTGRES_OUTAGES = {
  down: (postgres) => postgres.kill().then(() => postgres.start),
  // Postgres is a process for each connection. The one that forks them is stopped first.
  async frozen({ child }) {
    const thaws = [freeze(child.pid), freeze(...childrenOf(child.pid))];
    return () => {
      for (const thaw of thaws) thaw();
    };
  },
};

function childrenOf(pid) {
  const list = `/proc/${pid}/task/${pid}/children`;
  const text = existsSync(list) ? readFileSync(list) : execFileSync('pgrep', ['-P', String(pid)]);
  return (String(text).match(/\d+/g) ?? []).map(Number);
}

/** Saves a snapshot. `restore` kills Redis and starts it from that, running `meanwhile` in between. */
export async function snapshot(redis) {
  const [dump, copy] = ['dump.rdb', 'copy.rdb'].map((name) => join(redis.folder, name));
  await redis.command('SAVE');
  copyFileSync(dump, copy);
  return {
    async restore(meanwhile = async () => {}) {
      await redis.kill();
      await meanwhile();
      copyFileSync(copy, dump);
      await redis.start();
      await eventually(() => redis.command('PING'), 'Redis to load');
      rmSync(copy);
    },
  };
}

/** Waits until a replica has all that its primary has now. */
export async function inSync(primary, replica) {
  const offset = Number(await infoField(primary, 'master_repl_offset'));
  const hasAll = async () =>
    (await infoField(replica, 'master_link_status')) === 'up' &&
    Number(await infoField(replica, 'slave_repl_offset')) >= offset;
  await eventually(hasAll, 'a replica to catch up');
}

/** From now on the replica misses every write, while both go on answering. */
export async function cutReplication(primary, replica) {
  await inSync(primary, replica);
  await primary.command('ACL', 'SETUSER', 'default', '-psync', '-sync');
  await primary.command('CLIENT', 'KILL', 'TYPE', 'replica');
  await eventually(async () => (await infoField(replica, 'master_link_status')) === 'down', 'the link to break');
}
