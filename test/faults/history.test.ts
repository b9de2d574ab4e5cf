import { describe, expect, it } from 'vitest';
import { DURABLE, ENDINGS, endOf, expectHistory, swept, verdict } from '../history/support.js';
import { dump, restore } from '../support/backups.js';
import { outcome, startHufu, untilTheEnd } from '../support/hufu.js';
import { query } from '../support/postgres.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { accessOf, createSubject, expectRevoked, FOR_REVOCATIONS } from '../support/revocations.js';
import { shortcuts } from '../support/shortcuts.js';
import { eventually } from '../support/waiting.js';
import { freeze, ownPostgres, ownRedis } from './support/faults.js';
import { metric, startFleet, targetOf, useShared } from './support/fleet.js';
import { startRelay } from './support/relay.js';
import { migratedDatabase, testResources } from './support/serve.js';

const WITHOUT_POSTGRES = ENDINGS.filter(({ history }) => history.withoutPostgres);

function useFleet(settings) {
  return useShared(async (resources) => {
    const [postgres, redis] = await Promise.all([ownPostgres(resources), ownRedis(resources)]);
    const env = { ...FOR_REVOCATIONS, ...settings, REDIS_URL: redis.url };
    const fleet = await startFleet(resources, { env, postgresUrl: postgres.url });
    const on = (...places) => {
      const client = fleet.connect(targetOf(places));
      return { client, ...shortcuts(client) };
    };
    return { ...fleet, postgres, redis, on, first: on(fleet.servers[0]), second: on(fleet.servers[1]) };
  });
}

/** Opens sessions, stops Postgres, and ends them in every way that still works. */
async function revokeDuringOutage({ first, second, postgres }) {
  const subjects = new Map();
  for (const row of WITHOUT_POSTGRES) subjects.set(row, await createSubject(first, row));
  for (const subject of subjects.values()) await eventually(async () => (await accessOf(second, subject)) === 'OK');
  await postgres.kill();
  for (const [row, subject] of subjects) await row.revoke(first, subject);
  return subjects;
}

const recovered = ({ first, second }) =>
  Promise.all([first, second].map((server) => eventually(() => server.createUser({ password: '' }), 'Postgres')));

describe.skipIf(lacks('postgres', 'redis'))('the history', () => {
  const fleet = useFleet({});

  it('has the cause, actor and time of each revocation from while Postgres was down, though its server died', async () => {
    const subjects = await revokeDuringOutage(fleet);
    await fleet.servers[0].stop('SIGKILL');
    const back = new Date();
    await fleet.postgres.start();
    await eventually(() => fleet.second.createUser({ password: '' }), 'Postgres');
    for (const [row, subject] of subjects) {
      await expectHistory(fleet.second, subject, row);
      expect((await endOf(fleet.second.client, subject.user.id, subject.session.id)).at < back).toBe(true);
    }
  });
});

describe.skipIf(lacks('postgres', 'redis'))('servers with and without the setting', () => {
  async function start() {
    const resources = testResources();
    const [postgres, redis] = await Promise.all([ownPostgres(resources), ownRedis(resources)]);
    const env = { DATABASE_URL: await migratedDatabase(postgres.url), REDIS_URL: redis.url };
    const on = await untilTheEnd(startHufu({ env: { ...env, ...DURABLE }, demoUsers: false }));
    const off = await untilTheEnd(on.replica({ env: { HUFU_DURABLE_SESSIONS: 'false' } }));
    await swept(on.server);
    const user = await on.createUser({ password: '' });
    const [durable, plain] = [on, off].map(({ root }) => ({ client: root, ...shortcuts(root) }));
    return { postgres, redis, env, user, clock: on.clock, durable, plain };
  }

  it('both keep a logout that they have queued', async () => {
    const { postgres, redis, user, durable, plain } = await start();
    const session = await durable.signIn(user);
    await postgres.kill();
    await plain.client.logout({ token: session.accessToken });
    await redis.command('FLUSHALL');
    await postgres.start();
    expect(await verdict(() => durable.verify(session))).toBe('SESSION_ENDED');
  });

  it('wait after an outage for the refresh that keeps a row from having expired', async () => {
    const { postgres, redis, user, clock, durable, plain } = await start();
    const old = await durable.signIn(user, 'SLIDING');
    clock.advance('170m');
    await postgres.kill();
    const session = await plain.refresh(old);
    clock.advance('15m');
    await redis.command('FLUSHALL');
    const asked = verdict(() => durable.verify(session));
    await postgres.start();
    expect(await asked).toBe('OK');
  });

  it('differ on a read-only Postgres, where only a login that is to be durable fails', async () => {
    const { env, user, durable, plain } = await start();
    await query(env.DATABASE_URL, 'alter system set default_transaction_read_only = on');
    await query(env.DATABASE_URL, 'select pg_reload_conf()');
    await eventually(async () => (await outcome(durable.signIn(user))) === 'UNAVAILABLE', 'a row to be refused');
    const session = await eventually(() => plain.signIn(user, 'SLIDING'), 'a login');
    expect(await outcome(durable.signIn(user, 'SLIDING'))).toBe('UNAVAILABLE');
    expect(await outcome(plain.verify(session))).toBe('OK');
    expect(await verdict(() => durable.client.admin.listSessionHistory({ userId: user.id }))).toBe('OK');
  });
});

describe.skipIf(lacks('postgres', 'redis'))('durable sessions', () => {
  const fleet = useFleet(DURABLE);
  const LOSSES = {
    FLUSHALL: ({ redis }) => redis.command('FLUSHALL'),
    'an empty restart': ({ redis }) => redis.kill().then(redis.start),
  };

  for (const [name, lose] of Object.entries(LOSSES)) {
    it(`stay revoked if Redis loses the queue in ${name}, and get no 401 while Postgres is down`, async () => {
      const subjects = await revokeDuringOutage(fleet);
      await lose(fleet);
      for (const { other } of subjects.values()) {
        const calls = [fleet.second.verify(other), fleet.second.refresh(other)];
        expect(await Promise.all(calls.map(outcome))).toEqual(['UNAVAILABLE', 'UNAVAILABLE']);
      }
      // The server that keeps nothing is asked from the first moment.
      const asked = [...subjects.values()].map(({ session }) => verdict(() => fleet.second.verify(session)));
      await fleet.postgres.start();
      expect(await Promise.all(asked)).toEqual(WITHOUT_POSTGRES.map(({ reason }) => reason));
      await recovered(fleet);
      for (const [row, subject] of subjects) {
        await expectRevoked(fleet.second, subject, row);
        await expectHistory(fleet.second, subject, row);
      }
    });
  }

  it('can be signed out while Postgres is down and Redis has lost them, but not be listed', async () => {
    const { first, second, postgres, redis } = fleet;
    const [own, forced, spared] = [await createSubject(first), await createSubject(first), await createSubject(first)];
    await postgres.kill();
    await redis.command('FLUSHALL');
    await first.client.logout({ token: own.session.accessToken });
    await first.client.forceLogout({ userId: forced.user.id });
    await first.client.admin.endSessions({ filter: { platform: spared.platform } });
    for (const filter of [{}, { userId: own.user.id }]) {
      expect(await outcome(first.client.admin.countSessions({ filter }))).toBe('UNAVAILABLE');
    }
    await postgres.start();
    const sessions = [own, forced, spared].flatMap(({ session, other }) => [session, other]);
    expect(await Promise.all(sessions.map((session) => verdict(() => second.verify(session))))).toEqual([
      ...['SESSION_ENDED', 'OK'],
      ...['SESSION_FORCED_OUT', 'SESSION_FORCED_OUT'],
      ...['SESSION_FORCED_OUT', 'OK'],
    ]);
    await recovered(fleet);
  });

  for (const [name, lose] of Object.entries(LOSSES)) {
    it(`stay revoked through ${name} while the server that revoked them cannot reach Postgres`, async () => {
      const url = new URL(fleet.env.DATABASE_URL);
      const relay = await startRelay(Number(url.port));
      url.port = `${relay.port}`;
      const cutOff = await fleet.start('serve', { DATABASE_URL: url.href });
      const { session } = await createSubject(fleet.first);
      relay.partition();
      // The others would take the entry from the queue.
      const thaw = freeze(...fleet.servers.map(({ child }) => child.pid));
      await fleet.on(cutOff).client.logout({ token: session.accessToken });
      expect(await metric(cutOff, 'journal_kept')).toBe(1);
      await lose(fleet);
      thaw();
      expect(await verdict(() => fleet.second.verify(session))).toBe('SESSION_ENDED');
      relay.heal();
      await eventually(async () => (await metric(cutOff, 'journal_kept')) === 0, 'the entry to be handed in');
      await cutOff.stop();
      await recovered(fleet);
    });
  }

  it('get their rows back after Postgres has lost them and restarted', async () => {
    const { user, session } = await createSubject(fleet.first);
    await fleet.sql('delete from session_history');
    await fleet.postgres.kill();
    await fleet.postgres.start();
    const rows = () => fleet.sql('select from session_history where user_id = $1', [user.id]);
    await eventually(async () => (await rows()).length === 2, 'the sweep');
    await fleet.redis.command('FLUSHALL');
    expect(await verdict(() => fleet.second.verify(session))).toBe('OK');
  });

  it('are not restored from a backup of Postgres, which lacks the later logouts', async () => {
    await recovered(fleet);
    const { session } = await createSubject(fleet.first);
    const backup = dump(fleet.env);
    await fleet.first.client.logout({ token: session.accessToken });
    for (const server of fleet.servers) await server.stop();
    await fleet.redis.command('FLUSHALL');
    const { DATABASE_URL } = await restore(fleet.env, backup);
    expect(await runHufu(['rebind'], { ...fleet.env, DATABASE_URL })).toMatchObject({ code: 0 });
    const server = await fleet.start('serve', { DATABASE_URL });
    await swept(server);
    expect(await verdict(() => fleet.on(server).verify(session))).toBe('SESSION_ENDED');
  });
});
