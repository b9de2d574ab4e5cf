import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { sql } from 'kysely';
import pg from 'pg';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { inTransaction } from '../../src/server/database/database.js';
import { connectPostgres } from '../../src/server/database/postgres.js';
import { createCertificates } from '../support/certificates.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, startHufu } from '../support/hufu.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { createDatabase, query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

function open(url, size) {
  const database = connectPostgres(url, size);
  onTestFinished(database.close);
  return database;
}

async function createNotes() {
  const url = await createDatabase(inject('postgresUrl'));
  await query(url, 'create table notes (id int); create table locked (id int)');
  return url;
}

/** Locks the table `locked` until the returned function is called. */
async function lock(url) {
  const holder = new pg.Client(url);
  await holder.connect();
  onTestFinished(() => holder.end());
  await holder.query('begin; lock table locked');
  return () => holder.query('rollback');
}

const backends = (url, where = 'true') =>
  query(
    url,
    `select pid from pg_stat_activity where datname = current_database() and application_name = 'hufu' and ${where}`,
  );
const backend = async (db) => (await sql`select pg_backend_pid() as pid`.execute(db)).rows[0].pid;
const write = (db, table = 'notes') => sql`insert into ${sql.table(table)} values (1)`.execute(db);

async function behindTls(url) {
  const { ca, server, remove } = createCertificates();
  onTestFinished(remove);
  return `${await startPgBouncer(url, { tls: server })}?sslmode=verify-full&sslrootcert=${ca.certFile}`;
}

describe.skipIf(lacks('postgres', 'pgbouncer', 'openssl'))('a query that times out', () => {
  it.each([
    ['directly', (url) => url],
    ['through PgBouncer', startPgBouncer],
    ['through PgBouncer with TLS', behindTls],
    ["from PgBouncer's queue", (url) => startPgBouncer(url, { poolSize: 2 })],
  ])('is cancelled %s, so that backends do not pile up and nothing is written late', async (_, route) => {
    const url = await createNotes();
    const { db } = open(await route(url), 4);
    const unlock = await lock(url);
    for (let round = 0; round < 2; round++) {
      const outcomes = await Promise.all(Array.from({ length: 10 }, () => outcome(write(db, 'locked'))));
      expect(outcomes).toEqual(Array(10).fill('UNAVAILABLE'));
      expect((await backends(url)).length).toBeLessThanOrEqual(4);
    }
    // These get their turn after the queries that PgBouncer still has in its queue.
    await eventually(() => Promise.all([1, 2, 3, 4].map(() => sql`select pg_sleep(0.4)`.execute(db))));
    await eventually(async () => (await backends(url, "wait_event_type = 'Lock'")).length === 0, 'the queries to stop');
    await unlock();
    expect(await query(url, 'select * from locked')).toEqual([]);
  });

  it('has its transaction rolled back, and its connection used again', async () => {
    const url = await createNotes();
    const { db } = open(url, 1);
    const first = await eventually(() => backend(db));
    await lock(url);
    const halfDone = inTransaction(db, (transaction) => write(transaction).then(() => write(transaction, 'locked')));
    expect(await outcome(halfDone)).toBe('UNAVAILABLE');
    expect(await eventually(() => backend(db))).toBe(first);
    expect((await sql`select * from notes`.execute(db)).rows).toEqual([]);
  });
});

describe.skipIf(lacks('postgres', 'pgbouncer'))('a transaction whose server has stalled', () => {
  it('loses its locks and writes nothing, through PgBouncer too', async () => {
    const url = await createNotes();
    const { db } = open(await startPgBouncer(url), 1);
    await eventually(() => backend(db));
    const stalled = inTransaction(db, async (transaction) => {
      await write(transaction);
      await query(url, "begin; set local lock_timeout = '20s'; lock table notes; commit");
    });
    expect(await outcome(stalled)).toBe('UNAVAILABLE');
    expect(await query(url, 'select * from notes')).toEqual([]);
  });
});

describe.skipIf(lacks('postgres'))('the pool', () => {
  /** The URL through a relay that holds each new connection for 2 s. */
  async function slowToConnect(url) {
    const through = new URL(url);
    const port = Number(through.port);
    const relay = createServer({ noDelay: true }, (near) => {
      near.on('error', () => {});
      setTimeout(() => {
        const far = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => near.destroy());
        near.on('close', () => far.destroy());
        near.destroyed ? far.destroy() : near.pipe(far).pipe(near);
      }, 2000);
    });
    await once(relay.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void relay.close());
    through.port = String(relay.address().port);
    return through.href;
  }

  it('serves a burst of logins from a Postgres that takes 2 s to connect', async () => {
    const { env } = await startStores('postgres');
    const hufu = await startHufu({ env: { DATABASE_URL: await slowToConnect(env.DATABASE_URL) }, demoUsers: false });
    onTestFinished(hufu.stop);
    const users = await Promise.all([1, 2, 3, 4].map(() => hufu.createUser()));
    const logins = users.map(({ username }) => outcome(hufu.client.login({ account: username, password: PASSWORD })));
    expect(await Promise.all(logins)).toEqual(Array(4).fill('OK'));
  });

  it('makes do with the connections that it has when Postgres admits no more', async () => {
    const url = new URL(await createNotes());
    const role = `${url.pathname.slice(1)}_role`;
    await query(url.href, `create role ${role} login connection limit 1`);
    url.username = role;
    const { db } = open(url.href, 5);
    const first = await eventually(() => backend(db));
    const slow = async () => (await sql`select pg_backend_pid() as pid, pg_sleep(0.05)`.execute(db)).rows[0].pid;
    expect(await Promise.all([1, 2, 3, 4].map(slow))).toEqual(Array(4).fill(first));
  });

  it('lets a query finish when it is closed, and leaves no connection open', async () => {
    const url = await createNotes();
    const database = connectPostgres(url, 2);
    await eventually(() => backend(database.bulk));
    let closed: Promise<void> | undefined;
    await inTransaction(database.db, (transaction) => {
      closed = database.close();
      return write(transaction);
    });
    await closed;
    expect(await query(url, 'select * from notes')).toHaveLength(1);
    await eventually(async () => (await backends(url)).length === 0, 'the connections to close');
  });
});

describe.skipIf(lacks('postgres'))('a read-only Postgres', () => {
  async function openReadOnly() {
    const url = await createNotes();
    const alter = (change) =>
      query(inject('postgresUrl'), `alter database ${new URL(url).pathname.slice(1)} ${change}`);
    await alter('set default_transaction_read_only = on');
    const database = open(url, 3);
    await eventually(() => backend(database.db));
    return { url, database, makeWritable: () => alter('reset all') };
  }

  it('is reachable but not writable, whatever the last query was, until it takes writes again', async () => {
    const { database, makeWritable } = await openReadOnly();
    expect(await database.isWritable()).toBe(false);
    expect(await outcome(write(database.db))).toBe('UNAVAILABLE');
    expect(database.isReachable()).toBe(true);
    await backend(database.db);
    expect(await database.isWritable()).toBe(false);

    await backend(database.db);
    await makeWritable();
    await eventually(database.isWritable, 'it to notice without a write');
  });

  it('costs one write, not one for each idle connection, once a new connection would reach a primary', async () => {
    const { url, database, makeWritable } = await openReadOnly();
    const useAll = () => Promise.all([1, 2, 3].map(() => sql`select pg_sleep(0.2)`.execute(database.db)));
    await eventually(async () => (await useAll()) && (await backends(url, "query like '%pg_sleep%'")).length === 3);
    await makeWritable();
    expect(await outcome(write(database.db))).toBe('UNAVAILABLE');
    expect(await outcome(write(database.db))).toBe('OK');
  });
});
