import { describe, expect, it } from 'vitest';
import { outcome } from '../support/hufu.js';
import { query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { inSync, ownRedis } from './support/faults.js';
import { startRelay } from './support/relay.js';
import { migratedDatabase, serve, testResources, through } from './support/serve.js';

/** Two servers on one primary. `failOver` promotes its replica, and takes only `moved` along. */
async function start() {
  const resources = testResources();
  const old = await ownRedis(resources, { config: ['repl-diskless-sync-delay 0'] });
  const promoted = await ownRedis(resources, { config: [`replicaof 127.0.0.1 ${old.port}`] });
  const DATABASE_URL = await migratedDatabase();
  const links = { stale: await startRelay(old.port), moved: await startRelay(old.port) };
  const postgres = await startRelay(Number(new URL(DATABASE_URL).port));
  const stale = await serve({
    DATABASE_URL: through(DATABASE_URL, postgres),
    REDIS_URL: through(old.url, links.stale),
  });
  const moved = await serve({ DATABASE_URL, REDIS_URL: through(old.url, links.moved) });
  function repoint(link) {
    link.to = promoted.port;
    link.cut();
  }
  async function failOver() {
    await inSync(old, promoted);
    await promoted.command('REPLICAOF', 'NO', 'ONE');
    repoint(links.moved);
  }
  return { stale, moved, links, postgres, failOver, DATABASE_URL, follow: () => repoint(links.stale) };
}

describe.skipIf(lacks('postgres', 'redis'))('a server that stays with a replaced Redis primary', () => {
  it('has stopped using it by the time that the new one serves, and recovers when it follows', async () => {
    const { stale, moved, failOver, follow } = await start();
    const [ended, kept] = [await moved.session(), await moved.session()];
    await failOver();
    const fresh = await eventually(() => moved.session(kept.user));
    await moved.client.logout({ token: ended.token });

    const calls = [stale.verify(fresh), stale.verify(ended), outcome(stale.client.logout({ token: kept.token }))];
    expect(await Promise.all(calls)).toEqual(['UNAVAILABLE', 'UNAVAILABLE', 'UNAVAILABLE']);
    expect([await stale.metric('redis_replaced'), await stale.metric('redis_up')]).toEqual([1, 0]);
    expect(await moved.metric('redis_replaced')).toBe(0);
    await eventually(() => JSON.stringify(stale.logs).includes('a replica was promoted in its place'));

    follow();
    expect([await stale.verdict(fresh), await stale.verdict(ended)]).toEqual(['OK', 'SESSION_ENDED']);
  });

  it('reports Redis as down, however often it reconnects to it', async () => {
    const { stale, moved, links, failOver } = await start();
    const { user } = await moved.session();
    await failOver();
    await eventually(() => moved.session(user));
    const enough = links.stale.connections + 5;
    const reported = new Set();
    while (links.stale.connections < enough) reported.add(await stale.metric('redis_up'));
    expect([...reported]).toEqual([0]);
  });

  it('does not go back to it when Postgres then goes away', async () => {
    const { stale, moved, postgres, failOver } = await start();
    const { user } = await moved.session();
    await failOver();
    const fresh = await eventually(() => moved.session(user));
    await eventually(() => stale.metric('redis_replaced'));
    postgres.partition();
    await eventually(async () => (await stale.metric('postgres_up')) === 0);
    for (let attempt = 0; attempt < 3; attempt++) expect(await stale.verify(fresh)).toBe('UNAVAILABLE');
  });

  it('loses no logout while it cannot know, being cut off from Postgres', async () => {
    const { stale, moved, postgres, failOver } = await start();
    const { user } = await moved.session();
    postgres.partition();
    await failOver();
    const fresh = await eventually(() => moved.session(user));
    await stale.client.logout({ token: fresh.token });
    postgres.heal();
    await eventually(async () => (await moved.verify(fresh)) === 'SESSION_ENDED', 'the queue to be delivered');
  });

  it('uses it again once nobody has confirmed the promotion for a minute', async () => {
    const { stale, moved, failOver, DATABASE_URL } = await start();
    const session = await moved.session();
    await failOver();
    await eventually(() => stale.metric('redis_replaced'));
    await moved.stop();
    await query(DATABASE_URL, "update replaced_primaries set confirmed_at = now() - interval '61 seconds'");
    expect(await stale.verdict(session)).toBe('OK');
  });
});
