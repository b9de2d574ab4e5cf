import { describe, expect, it, vi } from 'vitest';
import { LogoutScope } from '../../src/client/index.js';
import { beginSpell, readProgress } from '../../src/server/history/progress.js';
import { EVERYONE } from '../../src/server/sessions/rules/end.js';
import { outcome, startHufu, untilTheEnd, useHufu } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { shortcuts } from '../support/shortcuts.js';
import { startStores } from '../support/stores.js';
import { DURABLE, endOf, swept, verdict } from './support.js';

const POLICIES = ['SLIDING', 'DEVICE', 'PAIR', 'STRICT_PAIR'];

describe.skipIf(lacks('postgres', 'redis'))('a durable session', () => {
  const hufu = useHufu({ store: 'redis', demoUsers: false, env: { ...DURABLE, HUFU_MAX_SESSIONS: '4' } });
  const as = () => shortcuts(hufu.root);
  const newUser = (fields) => hufu.createUser({ password: '', ...fields });
  const verify = (session) => verdict(() => as().verify(session));
  const refresh = (session) => verdict(() => as().refresh(session));

  /** Redis loses this user's record, once every refresh has reached its row. */
  async function lose(...users) {
    await hufu.server.core.history.queue.flush();
    await hufu.redis.command('DEL', ...users.map(({ id }) => `user:${id}:sessions`));
  }

  it('survives FLUSHALL under every policy, with all that Verify says of it', async () => {
    await hufu.root.admin.createRole({ key: 'clerk', permissions: [{ name: 'orders:read' }] });
    const user = await newUser({ roles: ['clerk'], attributes: { tenant: '42' } });
    const sessions = [];
    for (const policy of POLICIES) sessions.push(await as().refresh(await as().signIn(user, policy, 'iOS')));
    const principals = () => Promise.all(sessions.map(async (session) => (await as().verify(session)).principal));
    const before = await principals();
    await hufu.server.core.history.queue.flush();

    await hufu.redis.command('FLUSHALL');
    expect(await verify(sessions[0])).toBe('OK');
    expect(await principals()).toEqual(before);
    for (const session of sessions) {
      await lose(user);
      expect(await refresh(session)).toBe('OK');
    }
    await lose(user);
    const stranger = { ...sessions[1], device: { platform: 'iOS', fingerprint: 'another' } };
    expect(await verify(stranger)).toBe('DEVICE_MISMATCH');
  });

  it('is replaced and counted by a login, before it has been restored', async () => {
    const user = await newUser();
    const sessions = [];
    for (const policy of ['PAIR', 'SLIDING', 'PAIR', 'PAIR']) {
      sessions.push(await as().signIn(user, policy));
      hufu.clock.advance('1s');
    }
    for (const policy of ['SLIDING', 'PAIR']) {
      await lose(user);
      await as().signIn(user, policy);
    }
    await lose(user);
    expect(await Promise.all(sessions.map(verify))).toEqual(['SESSION_REPLACED', 'SESSION_REPLACED', 'OK', 'OK']);
  });

  it('is restored in its latest generation, so that an old refresh token is a replay', async () => {
    const user = await newUser();
    const old = await as().signIn(user);
    const current = await as().refresh(old);
    await as().verify(current);
    hufu.clock.advance('1m');
    await lose(user);
    expect(await verify(old)).toBe('TOKEN_SUPERSEDED');
    await lose(user);
    expect(await refresh(old)).toBe('TOKEN_REUSED');
    await lose(user);
    expect(await verify(current)).toBe('SESSION_ENDED');
  });

  it('still lets a client retry the refresh whose response it lost', async () => {
    const user = await newUser();
    const old = await as().signIn(user);
    await as().refresh(old);
    hufu.clock.advance('1m');
    await lose(user);
    expect(await refresh(old)).toBe('OK');
  });

  it('catches up with a token that is ahead of its row', async () => {
    const user = await newUser();
    const first = await as().signIn(user, 'STRICT_PAIR');
    const note = vi.spyOn(hufu.server.core.history.queue, 'note').mockImplementation(() => {});
    const latest = await as().refresh(await as().refresh(first));
    note.mockRestore();
    await lose(user);
    expect([await verify(latest), await verify(first)]).toEqual(['OK', 'TOKEN_SUPERSEDED']);
  });

  it('is not restored if a logout finds nothing after the restore has read the journal', async () => {
    const { sessions } = hufu.server.core;
    for (const step of [1, 2]) {
      const user = await newUser();
      const session = await as().signIn(user);
      await lose(user);
      const swap = sessions.store.swap.bind(sessions.store);
      let swaps = 0;
      const spy = vi.spyOn(sessions.store, 'swap').mockImplementation(async (...values) => {
        if (++swaps === step)
          await sessions.end(user.id, { cause: 'logout', actor: '' }, [], { sessionId: session.id });
        return swap(...values);
      });
      expect(await verify(session)).toBe('SESSION_ENDED');
      expect(swaps).toBeGreaterThanOrEqual(step);
      spy.mockRestore();
    }
  });

  it('is listed, counted and ended, before it has been restored', async () => {
    const users = [await newUser(), await newUser(), await newUser()];
    const sessions = await Promise.all(users.map((user) => as().signIn(user, 'PAIR', 'Kiosk')));
    const own = await as().signIn(users[2]);
    const { admin } = hufu.root;
    const filter = { platform: 'kiosk' };
    await lose(...users.slice(1));
    expect((await admin.countSessions({ filter })).total).toBe(3);
    const listed = [];
    let pageToken = '';
    do {
      const page = await admin.listSessions({ filter, pageSize: 1, pageToken });
      listed.push(...page.sessions.map(({ id }) => id));
      pageToken = page.nextPageToken;
    } while (pageToken);
    expect(listed.sort()).toEqual(sessions.map(({ id }) => id).sort());
    expect((await admin.listSessions({ filter: { sessionId: sessions[1].id } })).sessions).toHaveLength(1);
    expect((await hufu.client.account.listOwnSessions({}, { accessToken: own.accessToken })).sessions).toHaveLength(2);

    await lose(...users.slice(1));
    expect((await admin.endSessions({ filter })).endedCount).toBe(3);
    for (const session of sessions) expect(await verify(session)).toBe('SESSION_FORCED_OUT');
    await lose(users[2]);
    expect((await hufu.root.logout({ token: own.accessToken, scope: LogoutScope.ALL })).endedCount).toBe(1);
  });

  it('is spared or ended by the roles that its user had at the time of the revocation', async () => {
    const { admin } = hufu.root;
    await admin.createRole({ key: 'boss', permissions: [{ name: 'roles:write' }] });
    const [boss, clerk] = [await newUser({ roles: ['boss'] }), await newUser()];
    const [spared, ended] = [await as().signIn(boss, 'PAIR', 'Till'), await as().signIn(clerk, 'PAIR', 'Till')];
    await lose(boss, clerk);
    hufu.clock.advance('1s');
    const { sessions, history } = hufu.server.core;
    const following = vi.spyOn(history.follower, 'followJournal').mockResolvedValue();
    const selection = { platform: 'Till', before: hufu.clock(), unlessRole: ['boss'] };
    await sessions.end(EVERYONE, { cause: 'force_logout', actor: '' }, [], selection);
    await admin.updateUser({ userId: boss.id, revokeRoles: ['boss'] });
    await admin.updateUser({ userId: clerk.id, grantRoles: ['boss'] });
    await lose(boss, clerk);
    expect([await verify(spared), await verify(ended)]).toEqual(['OK', 'SESSION_FORCED_OUT']);
    following.mockRestore();
    expect(await endOf(hufu.root, boss.id, spared.id)).toBeUndefined();
  });

  it('is swept although another record cannot be read', async () => {
    const { db } = hufu.server.core.database;
    const session = await as().signIn(await newUser());
    await hufu.redis.command('HSET', 'user:x:sessions', 'version', '1', 'user', 'another program');
    await beginSpell(db);
    await expect.poll(async () => (await readProgress(db)).sweep, { timeout: 20_000 }).toBeNull();
    await hufu.redis.command('FLUSHALL');
    expect(await verify(session)).toBe('OK');
  });

  it('asks Postgres only once about a dead token, and never about a forged one', async () => {
    const user = await newUser();
    const session = await as().signIn(user, 'DEVICE');
    await hufu.root.logout({ token: session.accessToken });
    await lose(user);
    const searches = async () => (await scrape(hufu.server)).sum('hufu_session_restores_total');
    const before = await searches();
    for (let round = 0; round < 3; round++) {
      const outcomes = await Promise.all(Array.from({ length: 20 }, () => outcome(as().verify(session))));
      expect(new Set(outcomes)).toEqual(new Set(['SESSION_ENDED']));
      expect(await refresh({ ...session, refreshToken: crypto.randomUUID() })).toBe('TOKEN_INVALID');
    }
    expect(await searches()).toBe(before + 1);
  });
});

describe.skipIf(lacks('postgres', 'redis'))('turning HUFU_DURABLE_SESSIONS on', () => {
  /** Runs `work` on a server of its own, which then stops. */
  async function during({ env }, setting, work) {
    const hufu = await startHufu({ env: { ...env, ...setting }, demoUsers: false, clock: null });
    try {
      return await work({ ...hufu, ...shortcuts(hufu.root) });
    } finally {
      await hufu.stop();
    }
  }
  const signIn = async (hufu) => hufu.signIn(await hufu.createUser({ password: '' }));

  it('makes the sessions from before durable without a login, but not those that FLUSHDB had signed out', async () => {
    const stores = await untilTheEnd(startStores('redis'));
    const flush = () => stores.redis.command('FLUSHDB');
    const once = await during(stores, DURABLE, signIn);
    const [flushed, kept] = await during(stores, {}, async (hufu) => {
      const before = await signIn(hufu);
      await flush();
      return [before, await signIn(hufu)];
    });
    await during(stores, DURABLE, async (hufu) => {
      await swept(hufu.server);
      await flush();
      const verdicts = await Promise.all([once, flushed, kept].map((session) => verdict(() => hufu.verify(session))));
      expect(verdicts).toEqual(['SESSION_ENDED', 'SESSION_ENDED', 'OK']);
      expect(await endOf(hufu.root, flushed.userId, flushed.id)).toMatchObject({ cause: 'LOST' });
    });
  });

  it('lasts while every server and Redis are down together, unless `hufu rebind` discards the sessions', async () => {
    const stores = await untilTheEnd(startStores('redis'));
    const session = await during(stores, DURABLE, signIn);
    async function afterEmptying(...command) {
      await stores.redis.kill();
      await stores.redis.start();
      if (command.length > 0) expect(await runHufu(command, stores.env)).toMatchObject({ code: 0 });
      return during(stores, DURABLE, (hufu) => verdict(() => hufu.verify(session)));
    }
    expect(await afterEmptying()).toBe('OK');
    expect(await afterEmptying('rebind')).toBe('OK');
    expect(await afterEmptying('rebind', '--discard-sessions')).toBe('SESSION_ENDED');
  });

  it("ends the rows too when `hufu rebind` discards another installation's sessions", async () => {
    const [own, other] = [await untilTheEnd(startStores('redis')), await untilTheEnd(startStores('redis'))];
    const session = await during(own, DURABLE, signIn);
    await during(other, DURABLE, signIn);
    const moved = { env: { ...own.env, REDIS_URL: other.env.REDIS_URL } };
    expect(await runHufu(['rebind', '--discard-sessions'], moved.env)).toMatchObject({ code: 0, stderr: '' });
    await during(moved, DURABLE, async (hufu) => {
      expect(await verdict(() => hufu.verify(session))).toBe('SESSION_FORCED_OUT');
      expect((await hufu.root.admin.countSessions({})).total).toBe(0);
      expect(await endOf(hufu.root, session.userId, session.id)).toMatchObject({ cause: 'FORCE_LOGOUT' });
    });
  });
});
