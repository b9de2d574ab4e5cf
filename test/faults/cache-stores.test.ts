import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { untilKept } from '../support/caching.js';
import { outcome } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { ANSWER_LIMIT } from './support/checker.js';
import { ownRedis, snapshot } from './support/faults.js';
import { cacheOf, hitsOf } from './support/leases.js';
import { startRelay } from './support/relay.js';
import { migratedDatabase, serve, testResources, through } from './support/serve.js';

/** A server that reaches Postgres through a relay, with two sessions. */
async function start({ withRedis = true } = {}) {
  const [redis, url] = [withRedis ? await ownRedis(testResources()) : undefined, await migratedDatabase()];
  const postgres = await startRelay(Number(new URL(url).port));
  const hufu = await serve({ DATABASE_URL: through(url, postgres), REDIS_URL: redis?.url });
  return { hufu, redis, url, postgres, ended: await hufu.session(), kept: await hufu.session() };
}

const check = (caller, { token }) => outcome(caller.verify({ token }));
const reasonOf = ({ ended }) => eventually(() => ended.reason?.reason, 'a watch to end');

describe.skipIf(lacks('postgres', 'redis'))('a caching caller', () => {
  it('gets no lease while a logout waits in Redis, where a server without Postgres has queued it', async () => {
    const { hufu: cutOff, redis, url, postgres, ended, kept } = await start();
    const leasing = await serve({ DATABASE_URL: url, REDIS_URL: redis.url });
    const caller = await cacheOf(leasing.target, ended, kept);

    // The journal can still be read, but the queue cannot be moved into it.
    const holder = new pg.Client(url);
    await holder.connect();
    onTestFinished(() => holder.end());
    await holder.query("begin; select from counters where name = 'journal' for update");
    postgres.partition();
    await cutOff.client.logout({ token: ended.token });
    expect(await check(caller, ended)).toBe('SESSION_ENDED');
    expect(await hitsOf(caller, kept)).toBe(0);
    expect(await redis.command('SCARD', 'hufu:journal:{0}:queue')).toBe(1);

    await holder.query('rollback');
    await untilKept(caller, { token: kept.token });
    expect(await check(caller, ended)).toBe('SESSION_ENDED');
  });

  it('asks the server while Postgres is down, and its watches fire on a logout but not on the outage', async () => {
    const { hufu, postgres, ended, kept } = await start();
    const caller = await cacheOf(hufu.target, ended, kept);
    const watches = {
      ended: await caller.watch({ token: ended.token }),
      kept: await caller.watch({ token: kept.token }),
    };

    postgres.partition();
    await hufu.client.logout({ token: ended.token }, { timeout: ANSWER_LIMIT });
    expect(await check(caller, ended)).toBe('SESSION_ENDED');
    expect(await reasonOf(watches.ended)).toBe('SESSION_ENDED');
    expect(await hitsOf(caller, kept)).toBe(0);

    postgres.heal();
    await untilKept(caller, { token: kept.token });
    expect([await check(caller, ended), watches.kept.ended.aborted]).toEqual(['SESSION_ENDED', false]);
  });

  it('is unavailable while a Postgres that holds the sessions is down, and its watches outlast that', async () => {
    const { hufu, postgres, ended, kept } = await start({ withRedis: false });
    const caller = await cacheOf(hufu.target, ended, kept);
    const watch = await caller.watch({ token: ended.token });

    postgres.partition();
    await eventually(async () => (await check(caller, kept)) === 'UNAVAILABLE', 'the lease to run out', 10_000);
    postgres.heal();
    await untilKept(caller, { token: kept.token });
    expect(watch.ended.aborted).toBe(false);
    await eventually(() => hufu.client.logout({ token: ended.token }), 'a logout');
    expect([await check(caller, ended), await reasonOf(watch)]).toEqual(['SESSION_ENDED', 'SESSION_ENDED']);
  });

  it('gets no session back from an older snapshot of Redis, and drops a lost one at its logout', async () => {
    const { hufu, redis, ended, kept } = await start();
    const older = await snapshot(redis);
    const lost = await hufu.session();
    const caller = await cacheOf(hufu.target, ended, lost);
    await hufu.client.logout({ token: ended.token });
    await older.restore();

    const verdict = () => check(caller, ended).then((reason) => reason !== 'UNAVAILABLE' && reason);
    expect(await eventually(verdict, 'Redis to be served again')).toBe('SESSION_ENDED');
    await untilKept(caller, { token: kept.token });
    expect(await hufu.client.logout({ token: lost.token })).toEqual({ endedCount: 0 });
    expect([await check(caller, lost), await check(caller, ended)]).toEqual(['SESSION_ENDED', 'SESSION_ENDED']);
  });
});
