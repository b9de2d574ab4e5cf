import { sql } from 'kysely';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { withDeadline } from '../../src/runtime/deadline.js';
import { inTransaction } from '../../src/server/database/database.js';
import { connectPostgres } from '../../src/server/database/postgres.js';
import { outcome, startHufu } from '../support/hufu.js';
import { createDatabase, query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';
import { infoField } from './support/faults.js';
import { startRelay } from './support/relay.js';

describe.skipIf(lacks('postgres'))('a connection to Postgres', () => {
  async function connect() {
    const direct = await createDatabase(inject('postgresUrl'));
    const url = new URL(direct);
    const relay = await startRelay(Number(url.port));
    url.port = String(relay.port);
    const database = connectPostgres(url.href, 1);
    onTestFinished(database.close);
    const backend = async (db = database.db) => (await sql`select pg_backend_pid() as pid`.execute(db)).rows[0].pid;
    const kill = (pid) => query(direct, 'select pg_terminate_backend($1, 10000)', [pid]);
    return { database, relay, backend, kill };
  }

  it('is replaced when it is killed, idle or checked out', async () => {
    const { database, backend, kill } = await connect();
    const first = await eventually(backend);
    await kill(first);
    expect(await eventually(backend)).not.toBe(first);

    const transaction = inTransaction(database.db, async (db) => kill(await backend(db)).then(() => backend(db)));
    expect(await outcome(transaction)).toBe('UNAVAILABLE');
    expect(await eventually(backend)).not.toBe(first);
  });

  it('is replaced when a query that timed out is never answered', async () => {
    const { database, relay, backend } = await connect();
    const first = await eventually(backend);
    relay.withholding = true;
    expect(await outcome(backend())).toBe('UNAVAILABLE');
    expect(database.isReachable()).toBe(false);
    relay.withholding = false;
    expect(await eventually(backend)).not.toBe(first);
    expect(database.isReachable()).toBe(true);
  });

  it('sends no start-up parameter that PgBouncer would refuse', async () => {
    const { relay, backend } = await connect();
    await eventually(backend);
    const length = Buffer.from(relay.sent, 'latin1').readInt32BE();
    const words = relay.sent.slice(8, length - 2).split('\0');
    const names = words.filter((_, place) => place % 2 === 0);
    expect(names.sort()).toEqual(['application_name', 'client_encoding', 'database', 'user']);
  });
});

describe.skipIf(lacks('postgres', 'redis'))('connections to both stores', () => {
  async function start() {
    const stores = await startStores('redis');
    onTestFinished(stores.stop);
    const relay = await startRelay(stores.redis.port);
    const env = { ...stores.env, REDIS_URL: `redis://127.0.0.1:${relay.port}` };
    const hufu = await startHufu({ env, demoUsers: false });
    onTestFinished(hufu.stop);
    return { hufu, relay, ...stores };
  }

  it('do not send an unanswered command again after a reconnect', async () => {
    const { hufu, relay, redis } = await start();
    const { tokens } = await hufu.signIn(await hufu.createUser({ password: '' }));
    const verify = () => outcome(hufu.client.verify({ token: tokens.accessToken }));
    const reads = async () => Number(/calls=(\d+)/.exec((await infoField(redis, 'cmdstat_hmget')) ?? 'calls=0')[1]);
    await redis.command('CONFIG', 'RESETSTAT');
    relay.withholding = true;
    const unanswered = verify();
    await eventually(async () => (await reads()) === 1, 'Redis to run the command');
    relay.withholding = false;
    relay.cut();
    expect(await unanswered).toBe('UNAVAILABLE');
    await eventually(async () => (await verify()) === 'OK');
    expect(await reads()).toBe(2);
    expect(await redis.command('CLIENT', 'LIST')).toMatch(/name=hufu .* resp=2/);
  });

  it('keep numbers past 32 bits numbers, and NUL out of Postgres', async () => {
    const { hufu, redis, env } = await start();
    await query(env.DATABASE_URL, "update counters set value = 9999999999 where name = 'journal'");
    const { tokens } = await hufu.signIn(await hufu.createUser({ password: '' }));
    await hufu.client.logout({ token: tokens.accessToken });
    await eventually(async () => (await redis.command('GET', 'hufu:journal:{0}:applied')) === '10000000000');
    expect(await outcome(hufu.client.login({ account: 'a\0b', password: 'whatever' }))).toBe('INVALID_ARGUMENT');
  });

  it('warn of a Redis that would evict sessions', async () => {
    const { hufu, redis } = await start();
    const warnings = ({ logs }) => logs.filter(({ msg }) => msg.includes('noeviction'));
    expect(warnings(hufu)).toEqual([]);
    await redis.command('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru');
    const replica = await hufu.replica();
    onTestFinished(replica.stop);
    expect(warnings(replica)).toMatchObject([{ level: 'warn', policy: 'allkeys-lru' }]);
  });
});

describe('a deadline', () => {
  it('lets an answer win that arrived while this process was stalled', async () => {
    const { port1, port2 } = new MessageChannel();
    onTestFinished(() => port1.close());
    const answer = new Promise((resolve) => port1.once('message', resolve));
    await new Promise(setImmediate);
    const raced = withDeadline(answer, 5, 'the store');
    port2.postMessage('in time');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    expect(await raced).toBe('in time');
  });
});
