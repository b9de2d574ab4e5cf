import { execFile, execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { chownSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { findProgram, freePort } from './host.js';
import { eventually, stopChild } from './waiting.js';

/** Postgres refuses to run as root. */
function unprivileged() {
  if (process.getuid?.() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  return { uid: id('-u'), gid: id('-g') };
}

export async function query(url, text, values = []) {
  const client = new pg.Client(url);
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/**
 * Starts a Postgres of its own on a free loopback port. `prepare` gets the data folder and its owner before that.
 * With `standbyOf`, a local port, it is a standby that streams from there until it is promoted.
 */
export async function startPostgres({
  settings = { fsync: 'off' },
  prepare = (_folder, _owner) => {},
  standbyOf = undefined,
} = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'hufu-postgres-'));
  const owner = unprivileged();
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  const options = { ...owner, cwd: folder, stdio: 'ignore' };
  const [program, ...words] = standbyOf
    ? ['pg_basebackup', '-h', '127.0.0.1', '-p', `${standbyOf}`, '--write-recovery-conf', '--checkpoint=fast']
    : ['initdb', '-A', 'trust', '-E', 'UTF8', '--locale=C'];
  await promisify(execFile)(findProgram(program), ['-D', folder, '-U', 'hufu', '--no-sync', ...words], options);
  await prepare(folder, owner);

  const port = await freePort();
  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', max_connections: 200, ...settings };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const postgres = {
    port,
    url: `postgres://hufu@127.0.0.1:${port}/postgres`,
    child: undefined,
    async start() {
      postgres.child = spawn(findProgram('postgres'), ['-D', folder, ...flags], options);
      await eventually(() => query(postgres.url, 'select 1'), 'Postgres to start');
    },
    promote: () => query(postgres.url, 'select pg_promote()'),
    /** As a crash would, and `start` recovers from it. */
    kill: () => stopChild(postgres.child, 'SIGQUIT'),
    async stop() {
      await postgres.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await postgres.start();
  return postgres;
}

/** Makes an empty database beside the one at `url`, and returns its URL. */
export async function createDatabase(url) {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  await query(url, `create database ${name}`);
  return url.replace(/\/postgres$/, `/${name}`);
}
