import { execFileSync } from 'node:child_process';
import { chownSync } from 'node:fs';
import { Redis } from 'ioredis';
import pg from 'pg';
import { freePort } from '../test/support/host.js';
import { makeFolder, removeFolder, requireProgram, runProgram, startProgram, whenUp } from './programs.js';

/** Postgres refuses to run as root. */
function unprivileged() {
  if (process.getuid() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  return { uid: id('-u'), gid: id('-g') };
}

/** Runs one statement on a connection of its own, and gives its rows. */
export async function query(url, text, values) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** Starts a Postgres with its default settings, so every commit is flushed to disk, on a free loopback port. */
export async function startPostgres({ core } = {}) {
  const folder = makeFolder('postgres');
  const owner = unprivileged();
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  const options = { ...owner, cwd: folder, stopSignal: 'SIGQUIT' };
  const cluster = ['-D', folder, '-U', 'hufu', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync'];
  await runProgram(requireProgram('initdb'), cluster, options);

  const port = await freePort();
  const url = `postgres://hufu@127.0.0.1:${port}/postgres`;
  const flags = ['-D', folder, '-h', '127.0.0.1', '-p', String(port), '-k', ''];
  const program = startProgram(requireProgram('postgres'), flags, { ...options, core });
  const [{ server_version }] = await whenUp(program, 'Postgres', () => query(url, 'show server_version'));
  return {
    url,
    pid: program.pid,
    version: server_version.split(' ')[0],
    async stop() {
      await program.stop();
      removeFolder(folder);
    },
  };
}

/** Starts a Redis that writes no snapshots, on a free loopback port. `client` is connected to it. */
export async function startRedis({ core } = {}) {
  const folder = makeFolder('redis');
  const port = await freePort();
  const url = `redis://127.0.0.1:${port}`;
  const flags = ['--port', String(port), '--bind', '127.0.0.1', '--dir', folder, '--save', ''];
  const program = startProgram(requireProgram('redis-server'), flags, { core });
  await whenUp(program, 'Redis', () => program.output.includes('Ready to accept connections'));
  const client = new Redis(url, { protocol: 2, retryStrategy: null });
  return {
    url,
    pid: program.pid,
    version: /redis_version:(\S+)/.exec(await client.info('server'))[1],
    client,
    async stop() {
      client.disconnect();
      await program.stop();
      removeFolder(folder);
    },
  };
}
