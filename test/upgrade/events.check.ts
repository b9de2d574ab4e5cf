import { randomInt, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import { expect, it, onTestFinished, vi } from 'vitest';
import { eventsOf } from '../events/support.js';
import { ownPostgres } from '../faults/support/faults.js';
import { targetOf } from '../faults/support/fleet.js';
import { startRelay } from '../faults/support/relay.js';
import { testResources, through } from '../faults/support/serve.js';
import { listAll } from '../support/people.js';
import { query, startPostgres } from '../support/postgres.js';
import { eventually, stopChild } from '../support/waiting.js';
import { describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

/** What a server's death, a failover or another writer may do to a call. */
const EXPECTED = ['UNAVAILABLE', 'USER_NOT_FOUND'];

/** Repeats `step` between `start` and `stop`, which throws what went wrong meanwhile. */
function loop(step) {
  let running = false;
  let done = Promise.resolve();
  async function run() {
    while (running) {
      await step().catch((error) => (EXPECTED.includes(error.reason) ? sleep(50) : Promise.reject(error)));
      await sleep(10);
    }
  }
  function start() {
    running = true;
    done = run();
    done.catch(() => {});
  }
  function stop() {
    running = false;
    return done;
  }
  onTestFinished(stop);
  return { start, stop };
}

/** ListUsers gives roles without their permissions, and a new revision alone is no event. */
const rowOf = (user) => ({ ...user, revision: '', roles: user.roles.map(({ key }) => key) });

async function allUsers({ admin }) {
  return new Map((await listAll(admin.listUsers, 'users', { pageSize: 1000 })).map((user) => [user.id, rowOf(user)]));
}

/** Keeps a copy of the users, by the steps of docs/events.md. */
function createReader(hufu) {
  const reader = { users: new Map(), starts: 0, eventIds: [], ...loop(step) };
  const toRead = new Set();
  let cursor = '';

  async function startAgain() {
    const now = await hufu.events.listEvents({ fromNow: true });
    reader.users = await allUsers(hufu);
    for (const id of reader.users.keys()) toRead.add(id);
    cursor = now.cursor;
    reader.starts++;
  }

  async function read(userId) {
    const row = await hufu.admin.getUser({ userId }).then(
      ({ user }) => rowOf(user),
      (error) => (error.reason === 'USER_NOT_FOUND' ? undefined : Promise.reject(error)),
    );
    if (isDeepStrictEqual(row, reader.users.get(userId))) toRead.delete(userId);
    else if (row) reader.users.set(userId, row);
    else reader.users.delete(userId);
  }

  async function step() {
    if (!cursor) return startAgain();
    const page = await hufu.events.listEvents({ cursor, pageSize: 30 }).catch((error) => {
      if (error.reason !== 'FAILED_PRECONDITION') throw error;
    });
    cursor = page?.cursor ?? '';
    if (!page) return;
    for (const { id, userId } of page.events) {
      reader.eventIds.push(id);
      toRead.add(userId);
    }
    await pLimit(8).map([...toRead], read);
  }

  return reader;
}

/** Changes the users of `ids`, which all writers share, in turn in every way. */
function createWriter({ admin, login }, ids) {
  const someone = () => ({ userId: ids[randomInt(ids.length)] });
  const create = async () => ids.push((await admin.createUser({ username: `u${randomUUID()}` })).user.id);
  const changes = [
    create,
    () => admin.updateUser({ ...someone(), nickname: randomUUID() }),
    () => admin.updateUser({ ...someone(), grantRoles: ['member'] }),
    // With a session, Redis has a profile from which the servers repair a lost change.
    () => login({ trustedUserId: someone().userId }).catch(() => {}),
    create,
    () => admin.updateUser({ ...someone(), enabled: randomInt(2) === 0 }),
    () => admin.updateUser({ ...someone(), revokeRoles: ['member'] }),
    () => admin.deleteUser(someone()),
  ];
  let turn = 0;
  const writer = { made: 0, ...loop(() => changes[turn++ % changes.length]().then(() => writer.made++)) };
  return writer;
}

function importUsers({ admin }, count) {
  const users = Array.from({ length: count }, () => ({ username: `u${randomUUID()}`, roles: ['member'] }));
  return eventually(() => admin.importUsers({ users }), 'an import');
}

/** The release changes whether a suspended user stays disabled, without knowing of it. */
async function expectEventsOfSuspendedUser(hufu, old) {
  const userId = (await old.createUser({ password: '' })).id;
  await hufu.admin.suspendUser({ userId, duration: { seconds: 3600 } });
  for (const enabled of [false, true]) {
    const events = await eventsOf(hufu, () => old.client.admin.updateUser({ userId, enabled }));
    expect(events).toEqual([`user.updated ${userId} suspension`]);
    expect((await hufu.admin.getUser({ userId })).user.suspension.staysDisabled).toBe(!enabled);
  }
}

describeOn(['Postgres and Redis'], 'a reader of events, beside writers on both versions', (store) => {
  it("ends with Hufu's users, and starts again only after the failover that loses commits", async () => {
    const resources = testResources();
    let primary = await ownPostgres(resources);
    const link = await startRelay(primary.port);
    const installation = await install(resources, store, { env: { DATABASE_URL: through(primary.url, link) } });
    const old = await installation.serve(release);
    await importUsers(old.client, 20);
    await installation.migrate(today);
    const servers = [old, ...(await Promise.all([installation.serve(today), installation.serve(today)]))];

    const hufu = installation.connect(today, targetOf(servers.slice(1)));
    await expectEventsOfSuspendedUser(hufu, old);

    const ids = [...(await allUsers(hufu)).keys()];
    const writers = servers.map(({ target }) => createWriter(installation.connect(today, target), ids));
    const reader = createReader(hufu);

    async function everyServerWrites() {
      const wanted = writers.map(({ made }) => made + 8);
      await eventually(() => writers.every(({ made }, index) => made >= wanted[index]), 'writes on every server');
    }
    async function expectSameUsers() {
      await Promise.all(writers.map(({ stop }) => stop()));
      await vi.waitFor(async () => expect(reader.users).toEqual(await allUsers(hufu)), { timeout: 30_000 });
    }
    async function startStandby() {
      const standby = await startPostgres({ standbyOf: primary.port });
      resources.defer(standby.stop);
      return standby;
    }
    function switchTo(standby) {
      primary = standby;
      link.to = standby.port;
      link.cut();
    }
    const lastNumber = async () => Number((await query(primary.url, 'select max(last) from events'))[0].max);

    for (const { start } of [...writers, reader]) start();
    const [complete] = await Promise.all([startStandby(), ...servers.map(({ client }) => importUsers(client, 40))]);
    await everyServerWrites();
    await Promise.all(
      servers.slice(0, 2).map(async ({ stop, version, port }) => {
        await stop('SIGKILL');
        await installation.serve(version, port);
      }),
    );
    await everyServerWrites();

    // A primary that is shut down first sends its standby everything.
    await eventually(
      async () => (await query(primary.url, "select from pg_stat_replication where state = 'streaming'"))[0],
    );
    await stopChild(primary.child, 'SIGINT');
    await complete.promote();
    switchTo(complete);
    await everyServerWrites();
    await expectSameUsers();
    expect(reader.starts).toBe(1);

    const lagging = await startStandby();
    await lagging.promote();
    for (const { start } of writers) start();
    const lost = await old.createUser({ id: 'lost', password: '' });
    await everyServerWrites();
    await eventually(() => reader.users.has(lost.id), 'the reader to learn of a user who will be lost');
    // The reader is away until every number that it has seen has been given out again.
    await reader.stop();
    const highest = await lastNumber();
    await primary.kill();
    switchTo(lagging);
    await everyServerWrites();
    await eventually(async () => (await lastNumber()) > highest, 'the lost numbers to be used again');
    reader.start();
    await eventually(() => reader.starts > 1, 'the reader to be told to start again');
    await everyServerWrites();
    await expectSameUsers();

    await reader.stop();
    expect(reader.starts).toBe(2);
    expect(reader.users.has(lost.id)).toBe(false);
    expect(new Set(reader.eventIds).size).toBe(reader.eventIds.length);
    expect(installation.crashes()).toEqual([]);
  });
});
