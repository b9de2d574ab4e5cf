import { beforeAll, describe, expect, it } from 'vitest';
import { Resources } from '../../src/runtime/lifecycle.js';
import { pruneEvents } from '../../src/server/events/prune.js';
import { dump, restore } from '../support/backups.js';
import { createClock, openScratchDatabase, startHufu, untilTheEnd } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { describeStores, startStores } from '../support/stores.js';
import { createTiming } from '../support/timing.js';
import { eventually } from '../support/waiting.js';
import { accept, SECRET, startReceiver } from '../support/webhook.js';

const RESET = 'events.reset';
const created = (user) => `user.created ${user.id}`;
const newUser = (hufu) => hufu.createUser({ password: '' });
const lagOf = async (hufu) => (await scrape(hufu.server)).sum('hufu_webhook_lag_seconds');
const countOf = async (hufu, outcome) => (await scrape(hufu.server)).sum('hufu_webhook_deliveries_total', { outcome });
const failures = (hufu) => hufu.logs.filter(({ msg }) => msg === 'a post to the webhook failed');
const leads = (hufu) => hufu.logs.some(({ msg }) => msg === 'this server now posts to the webhook');

/** Waits until the position in Postgres is after the newest event. */
const caughtUp = ({ server, root }) =>
  eventually(async () => {
    const { cursor } = await server.core.database.db.selectFrom('webhook').select('cursor').executeTakeFirst();
    return cursor && (await root.events.listEvents({ cursor })).events.length === 0;
  }, 'the position to be saved');

/** A server whose receiver has accepted the first `events.reset`. */
async function start({ env = {}, url = (plain) => plain, ...options }) {
  const clock = createClock();
  const receiver = await startReceiver(clock);
  const settings = { ...env, ...receiver.env, HUFU_WEBHOOK_URL: url(receiver.url) };
  const hufu = await untilTheEnd(startHufu({ ...options, clock, demoUsers: false, env: settings }));
  await caughtUp(hufu);
  return { hufu, receiver, clock };
}

describeStores('the webhook', (store) => {
  // A worker's first embedded database is slow to make, and a hook has more time than a test.
  beforeAll(async () => {
    const resources = new Resources();
    if (store === 'embedded') await openScratchDatabase(resources);
    await resources.release();
  });

  it('posts each event in order, through a receiver that is slow and then away for an hour', async () => {
    const { hufu, receiver, clock } = await start({ store });
    const holding = receiver.holdNext();
    const user = await newUser(hufu);
    const slow = await holding;
    await hufu.root.admin.updateUser({ userId: user.id, nickname: 'Ann' });
    await hufu.root.admin.deleteUser({ userId: user.id });
    expect(await receiver.received(2)).toEqual([RESET, created(user)]);
    accept(slow);
    await receiver.received(4);
    const { events } = await hufu.root.events.listEvents();
    expect(receiver.posts.slice(1).map(({ id, type, timestamp, data }) => ({ id, type, timestamp, data }))).toEqual(
      events.map(({ id, type, at, userId, changedFields }) => ({
        id,
        type,
        timestamp: at.toISOString(),
        data: { userId, changedFields },
      })),
    );
    await caughtUp(hufu);

    receiver.leave();
    const missed = [await newUser(hufu), await newUser(hufu)];
    await eventually(() => failures(hufu).length === 1);
    clock.advance('1h');
    await eventually(() => failures(hufu).length === 2);
    expect(await lagOf(hufu)).toBeGreaterThan(3500);
    await receiver.comeBack();
    clock.advance('2s');
    expect((await receiver.received(6)).slice(4)).toEqual(missed.map(created));
    await caughtUp(hufu);
    expect([await lagOf(hufu), await countOf(hufu, 'delivered'), await countOf(hufu, 'unreachable')]).toEqual([
      0, 6, 2,
    ]);
  });
});

describe('the webhook', () => {
  it('repeats a refused event with a growing pause, follows Retry-After up to a bound, and logs no secret', async () => {
    const url = (plain) => `${plain.replace('//', '//ann:open%20sesame@')}?token=in-the-query`;
    const { hufu, receiver, clock } = await start({ url });
    const answers = [[500], [302, { location: '/moved' }], [429, { 'retry-after': 90 }], [503, { 'retry-after': 1e9 }]];
    receiver.respond = (response) => response.writeHead(...(answers.shift() ?? [204])).end();
    const [first, second] = [await newUser(hufu), await newUser(hufu)];
    for (const [at, seconds] of [1, 2, 90, 600].entries()) {
      expect(await eventually(() => failures(hufu)[at])).toMatchObject({ outcome: 'refused', retryInSeconds: seconds });
      expect(receiver.posts).toHaveLength(at + 2);
      clock.advance(seconds * 1000);
    }
    expect(await receiver.received(7)).toEqual([RESET, ...Array(5).fill(created(first)), created(second)]);
    expect(new Set(receiver.posts.map(({ id }) => id)).size).toBe(3);
    expect(receiver.posts[5]).toMatchObject({
      url: '/hook?token=in-the-query',
      headers: { authorization: `Basic ${btoa('ann:open sesame')}`, 'content-type': 'application/json' },
    });
    for (const secret of ['sesame', 'in-the-query', SECRET.slice(6)]) {
      expect(JSON.stringify(hufu.logs)).not.toContain(secret);
    }
  });

  it('tells the receiver to start again when its events have expired, and misses nothing after that', async () => {
    const { hufu, receiver, clock } = await start({});
    receiver.respond = (response) => response.writeHead(500).end();
    const expired = await newUser(hufu);
    await eventually(() => failures(hufu).length === 1);
    await pruneEvents(hufu.server.core.database.db, 0, Number(new Date('2100')));
    clock.advance('1s');
    await eventually(() => failures(hufu).length === 2);
    const later = await newUser(hufu);
    await eventually(async () => {
      clock.advance(100);
      return (await lagOf(hufu)) > 0;
    });
    receiver.respond = accept;
    clock.advance('1m');
    await caughtUp(hufu);
    const posts = await receiver.received(5);
    expect(posts).toEqual([RESET, created(expired), ...Array(posts.length - 3).fill(RESET), created(later)]);
    expect(new Set(receiver.posts.map(({ id }) => id)).size).toBe(4);
  });
});

describe.skipIf(lacks('postgres'))('the webhook of several servers', () => {
  const ownStores = async () => (await untilTheEnd(startStores('postgres'))).env;

  it.skipIf(lacks('pgbouncer'))('has one sender, and a shutdown during a post hands it over', async () => {
    // With one connection, nothing else would work if the sender kept it during a post.
    const DATABASE_URL = await startPgBouncer((await ownStores()).DATABASE_URL, { poolSize: 1 });
    const { hufu: first, receiver, clock } = await start({ env: { DATABASE_URL } });
    const second = await untilTheEnd(first.replica());
    const users = [await newUser(second)];
    await caughtUp(first);
    const holding = receiver.holdNext();
    users.push(await newUser(second));
    await holding;
    users.push(await newUser(first));
    clock.advance('10m');
    expect(await lagOf(second)).toBeGreaterThan(500);
    expect(await lagOf(second)).toBe(await lagOf(first));
    expect(leads(second)).toBe(false);

    await first.stop();
    expect(await receiver.received(5)).toEqual([RESET, ...[0, 1, 1, 2].map((at) => created(users[at]))]);
    expect(failures(first)).toEqual([]);
  });

  it('starts with a reset instead of old events, and continues after a restart', async () => {
    const env = await ownStores();
    const without = await untilTheEnd(startHufu({ env, demoUsers: false }));
    await newUser(without);
    const { hufu, receiver } = await start({ env });
    const before = await newUser(hufu);
    await caughtUp(hufu);
    await hufu.stop();
    const meanwhile = await newUser(without);
    await untilTheEnd(hufu.replica());
    expect(await receiver.received(3)).toEqual([RESET, created(before), created(meanwhile)]);
  });

  it('lets a sender that was paused beyond its lease neither post on nor move the position', async () => {
    const env = await ownStores();
    const timing = createTiming();
    const { hufu: paused, receiver } = await start({ env, timing });
    const next = await untilTheEnd(paused.replica());
    const holding = receiver.holdNext();
    await paused.root.admin.importUsers({ users: [{ username: 'a' }, { username: 'b' }, { username: 'c' }] });
    const held = await holding;
    timing.advance(30_000);
    await query(env.DATABASE_URL, "update webhook set held_until = held_until - interval '30s'");
    await caughtUp(next);
    const position = await query(env.DATABASE_URL, 'select cursor, holder from webhook');

    accept(held);
    await eventually(() => paused.logs.some(({ msg }) => msg.includes('lost the lease')));
    await paused.stop();
    expect(await query(env.DATABASE_URL, 'select cursor, holder from webhook')).toEqual(position);
    const [a, b, c] = (await next.root.events.listEvents()).events.map(({ id }) => id);
    expect(receiver.posts.slice(1).map(({ id }) => id)).toEqual([a, a, b, c]);
  });

  it('tells the receiver to start again when Postgres has lost its events and the lease that posted them', async () => {
    const env = await ownStores();
    const { hufu, receiver } = await start({ env });
    const [{ cursor }] = await query(env.DATABASE_URL, 'select cursor from webhook');
    const holding = receiver.holdNext();
    const lost = await newUser(hufu);
    const held = await holding;
    await query(
      env.DATABASE_URL,
      `delete from events where last > 0; update webhook set cursor = '${cursor}', holder = null`,
    );
    accept(held);
    expect(await receiver.received(3)).toEqual([RESET, created(lost), RESET]);
  });

  it('tells the receiver to start again when Postgres has lost events and the position with them', async () => {
    const env = await ownStores();
    const { hufu, receiver } = await start({ env });
    const backup = dump(env);
    const [{ cursor }] = await query(env.DATABASE_URL, 'select cursor from webhook');
    const lost = await newUser(hufu);
    await caughtUp(hufu);

    // First under the running sender, and then for a server that knows only the backup.
    await query(env.DATABASE_URL, `delete from events where last > 0; update webhook set cursor = '${cursor}'`);
    expect(await receiver.received(3)).toEqual([RESET, created(lost), RESET]);
    await hufu.stop();
    const restored = await restore(env, backup);
    await query(restored.DATABASE_URL, 'update webhook set held_until = now()');
    await untilTheEnd(hufu.replica({ env: restored }));
    expect(await receiver.received(4)).toEqual([RESET, created(lost), RESET, RESET]);
  });
});
