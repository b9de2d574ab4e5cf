import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { createClient } from '../../src/client/index.js';
import { closeDatabase } from '../operations/close-database.js';
import { createKey } from '../support/api-keys.js';
import { outcome, startHufu, untilTheEnd } from '../support/hufu.js';
import { opsOf, scrape } from '../support/metrics.js';
import { createHolder, createPerson } from '../support/people.js';
import { query, startPostgres } from '../support/postgres.js';
import { startProcess } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { eventually } from '../support/waiting.js';
import { startRelay } from './support/relay.js';

/** How soon a change to a role holds everywhere. It is measured on the monotonic clock, which no test can move. */
const PROMISE = 2000;
const KEY = 'hufu:roles:{0}';

const may = ({ client }, { tokens }, requiredPermission) =>
  outcome(client.verify({ token: tokens.accessToken, requiredPermission }));
const answers = (server, person, permission, expected) =>
  eventually(async () => (await may(server, person, permission)) === expected, `${expected} for ${permission}`);
const revoke = ({ root }, { roles }, permission) =>
  root.admin.updateRole({ key: roles[0].key, revokePermissions: [permission] });

function withPort(url, port) {
  return Object.assign(new URL(url), { port }).href;
}

/** Another server, which reaches Postgres through a relay of its own. */
async function relayedReplica(hufu) {
  const relay = await startRelay(Number(new URL(hufu.env.DATABASE_URL).port));
  const env = { DATABASE_URL: withPort(hufu.env.DATABASE_URL, relay.port) };
  return { ...(await untilTheEnd(hufu.replica({ env }))), relay };
}

describe.skipIf(lacks('postgres', 'redis'))('a server that is cut off from Postgres alone', () => {
  it('serves until a role changes, and then grants nothing by it until it has loaded the change', async () => {
    const hufu = await untilTheEnd(startHufu({ store: 'redis', demoUsers: false }));
    const [admin, plain] = [await createHolder(hufu, 'sessions:revoke'), await createPerson(hufu)];
    const cutOff = await relayedReplica(hufu);
    const health = async () => [
      (await opsOf(cutOff.server).get('/readyz')).status,
      (await scrape(cutOff.server)).sum('hufu_roles_stale'),
    ];
    cutOff.relay.partition();
    await sleep(PROMISE);
    expect(await may(cutOff, admin, 'sessions:revoke')).toBe('OK');
    expect(await health()).toEqual([200, 0]);

    await revoke(hufu, admin, 'sessions:revoke');
    await sleep(PROMISE);
    const refused = await Promise.all([
      may(cutOff, admin, 'sessions:revoke'),
      outcome(cutOff.client.forceLogout({ userId: plain.id }, admin.as)),
      outcome(cutOff.client.account.getProfile({}, admin.as)),
    ]);
    expect(refused).toEqual(['UNAVAILABLE', 'UNAVAILABLE', 'UNAVAILABLE']);
    expect(await health()).toEqual([503, 1]);
    expect(await outcome(cutOff.client.verify({ token: plain.tokens.accessToken }))).toBe('OK');
    expect(await outcome(cutOff.client.account.listOwnSessions({}, admin.as))).toBe('OK');
    expect(await outcome(cutOff.client.refresh({ token: admin.tokens.refreshToken }))).toBe('OK');

    cutOff.relay.heal();
    await answers(cutOff, admin, 'sessions:revoke', 'PERMISSION_DENIED');
    expect(await health()).toEqual([200, 0]);
  });

  it.each([
    ['redis', 'OK'],
    ['postgres', 'UNAVAILABLE'],
  ])('does not accept a revoked API key, on the %s store', async (store, meanwhile) => {
    const hufu = await untilTheEnd(startHufu({ store, demoUsers: false }));
    const key = await createKey(hufu, 'sessions:list');
    const [cutOff, connected] = [await relayedReplica(hufu), await untilTheEnd(hufu.replica())];
    const use = ({ client }) => outcome(client.getCaller({}, key.as));
    cutOff.relay.partition();
    await sleep(PROMISE);
    expect([await use(cutOff), await use(connected)]).toEqual([meanwhile, 'OK']);

    await hufu.root.apiKeys.revokeApiKey({ name: key.name });
    await sleep(PROMISE);
    expect(await Promise.all([cutOff, connected].map(use))).toEqual(['UNAVAILABLE', 'CREDENTIALS_INVALID']);
    expect(await outcome(cutOff.root.getCaller())).toBe('OK');
    cutOff.relay.heal();
    await eventually(async () => (await use(cutOff)) === 'CREDENTIALS_INVALID', 'the revocation to be loaded');
  });

  it('learns of a change while Redis is full, and after it has lost the key', async () => {
    const hufu = await untilTheEnd(startHufu({ store: 'redis', demoUsers: false }));
    const person = await createHolder(hufu, 'stock:read');
    const cutOff = await relayedReplica(hufu);
    cutOff.relay.partition();
    await hufu.redis.command('CONFIG', 'SET', 'maxmemory', 1);
    await hufu.redis.command('DEL', KEY);
    await revoke(hufu, person, 'stock:read');
    await sleep(PROMISE);
    expect(await may(cutOff, person, 'stock:read')).toBe('UNAVAILABLE');
  });
});

describe.skipIf(lacks('postgres', 'redis'))('with Postgres down for everyone', () => {
  it('Verify goes on, also when Redis holds an older version than the servers', async () => {
    const hufu = await untilTheEnd(startHufu({ store: 'redis', demoUsers: false }));
    const person = await createHolder(hufu, 'stock:read');
    await closeDatabase(hufu.env.DATABASE_URL);
    await hufu.redis.command('SET', KEY, 1);
    await sleep(PROMISE);
    expect(await may(hufu, person, 'stock:read')).toBe('OK');
  });
});

describe.skipIf(lacks('postgres'))('a server that was paused', () => {
  it('does not answer the calls that waited for it by the roles from before', async () => {
    const hufu = await untilTheEnd(startHufu({ store: 'postgres', demoUsers: false, clock: Date.now }));
    const person = await createHolder(hufu, 'stock:read');
    const server = await untilTheEnd(startProcess('serve', { DATABASE_URL: hufu.env.DATABASE_URL }));
    const paused = { client: createClient({ target: server.target, timeout: 30_000 }) };
    onTestFinished(paused.client.close);
    expect(await may(paused, person, 'stock:read')).toBe('OK');

    server.child.kill('SIGSTOP');
    await revoke(hufu, person, 'stock:read');
    // The lock keeps the reload from winning its race with the call.
    const holder = new pg.Client(hufu.env.DATABASE_URL);
    await holder.connect();
    onTestFinished(() => holder.end());
    await holder.query('begin; lock table role_permissions');
    await sleep(PROMISE);
    const waiting = may(paused, person, 'stock:read');
    server.child.kill('SIGCONT');
    expect(await waiting).toBe('UNAVAILABLE');
    await holder.query('rollback');
    await answers(paused, person, 'stock:read', 'PERMISSION_DENIED');
  });
});

describe.skipIf(lacks('postgres', 'redis'))('when Postgres fails over and loses a change to a role', () => {
  /** Two servers that know of a grant which the standby lacks. `failOver` takes the servers that are to follow. */
  async function loseGrant() {
    const primary = await untilTheEnd(startPostgres());
    await migratePostgres(primary.url);
    const replication = await startRelay(primary.port);
    const standby = await untilTheEnd(startPostgres({ standbyOf: replication.port }));
    const redis = await untilTheEnd(startRedis());
    const relay = await startRelay(primary.port);
    const env = { DATABASE_URL: withPort(primary.url, relay.port), REDIS_URL: redis.url };
    const first = await untilTheEnd(startHufu({ env, demoUsers: false }));
    const second = await relayedReplica(first);

    const person = await createHolder(first, 'stock:read');
    await eventually(async () => (await query(standby.url, 'select from user_roles')).length, 'the standby');
    replication.close();
    await first.root.admin.updateRole({ key: person.roles[0].key, grantPermissions: [{ name: 'stock:lost' }] });
    await answers(second, person, 'stock:lost', 'OK');
    await standby.promote();
    function failOver() {
      relay.to = standby.port;
      relay.cut();
    }
    return { first, second, person, standby, failOver };
  }

  it('every server goes by what Postgres holds, and one that is cut off stops', async () => {
    const { first, second, person, failOver } = await loseGrant();
    second.relay.partition();
    failOver();
    await answers(first, person, 'stock:lost', 'PERMISSION_DENIED');
    expect(first.logs.map(({ msg }) => msg)).toContainEqual(expect.stringContaining('has lost changes to roles'));
    await answers(second, person, 'stock:lost', 'UNAVAILABLE');
    second.relay.heal();
    await answers(second, person, 'stock:lost', 'PERMISSION_DENIED');
    expect(await may(second, person, 'stock:read')).toBe('OK');
  });

  it('another change, with the same count and the same ids, is not taken for the lost one', async () => {
    const { first, second, person, standby, failOver } = await loseGrant();
    const lost = (await first.root.admin.listRoles()).permissions.at(-1);
    await query(
      standby.url,
      `update counters set value = value + 1 where name = 'roles';
      insert into permissions values (${lost.id}, 'stock:kept', '');
      insert into role_permissions values (${person.roles[0].id}, ${lost.id})`,
    );
    failOver();
    for (const server of [first, second]) {
      await answers(server, person, 'stock:kept', 'OK');
      expect(await may(server, person, 'stock:lost')).toBe('PERMISSION_DENIED');
    }
  });
});
