import { expect, it } from 'vitest';
import { login, newSession } from '../../src/server/sessions/rules/login.js';
import { changing, update } from '../../src/server/sessions/store.js';
import { useHufu } from '../support/hufu.js';
import { describeStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

describeStores('keeping records', (name) => {
  const hufu = useHufu({ store: name, demoUsers: false, env: { HUFU_MAX_SESSIONS: '100' } });
  const store = () => hufu.server.core.sessions.store;
  const terms = () => hufu.server.core.sessions.terms;
  let count = 0;

  const profile = (id = `u${++count}`) => ({
    id,
    revision: 3,
    signedOutAt: 2,
    sparedSession: '',
    state: 'enabled',
    username: '王 "小明" \\ 😀',
    email: 'w@example.com',
    phone: '',
    nickname: "'; drop table users; --",
    roles: ['编辑', 'viewer'],
  });
  const session = (more = {}) => {
    const device = { platform: 'Web', fingerprint: 'fp', ip: '::1', userAgent: 'agent' };
    const opening = {
      sessionId: `s${++count}`,
      uuid: '',
      policy: 'PAIR',
      device,
      rememberMe: false,
      methods: [undefined, ['password'], ['code', 'totp']][count % 3],
    };
    return { ...newSession(opening, terms(), hufu.clock()), ...more };
  };
  const stored = (user, sessions = [session()], traces = []) => ({
    version: `v${++count}`,
    record: { user, sessions, traces },
  });
  const swap = (previous, next) => store().swap(previous, next, hufu.clock());

  async function create() {
    const first = stored(profile());
    await swap(undefined, first);
    return [first.record.user, first];
  }

  it('has no record of a new user', async () => {
    expect([await store().read('nobody'), await store().readOne('nobody', 's')]).toEqual([undefined, undefined]);
  });

  it('gives back exactly what it was given, whole or by the session', async () => {
    const user = profile('9007199254740993');
    const rotated = session({
      generation: 7,
      delivered: false,
      retired: [{ from: 6, at: hufu.clock(), strict: true }],
    });
    const trace = { id: 'gone', cause: 'replaced', uuidDigest: 'd', endedAt: 1, expiresAt: hufu.clock() + 5000 };
    const next = stored(user, [session(), rotated, session()], [trace]);
    expect(await swap(undefined, next)).toBe(true);
    expect(await store().read(user.id)).toEqual(next);
    expect(await store().readOne(user.id, rotated.id)).toEqual({ user, sessions: [rotated], traces: [] });
    expect(await store().readOne(user.id, 'gone')).toEqual({ user, sessions: [], traces: [trace] });
    expect(await store().readOne(user.id, 'other')).toEqual({ user, sessions: [], traces: [] });
  });

  it('refuses a swap from a version that is not the current one', async () => {
    const [user, first] = await create();
    const second = stored(user);
    expect(await swap(first, second)).toBe(true);
    expect(await swap(first, stored(user))).toBe(false);
    expect(await swap(first, stored(user, []))).toBe(false);
    expect(await swap(undefined, stored(user))).toBe(false);
    expect(await store().read(user.id)).toEqual(second);
  });

  it('takes a swap that is sent twice for a success, and a late copy for a loss', async () => {
    const [user, first] = await create();
    const [second, third] = [stored(user), stored(user)];
    expect([await swap(undefined, first), await swap(first, second), await swap(first, second)]).toEqual([
      true,
      true,
      true,
    ]);
    await swap(second, third);
    expect(await swap(first, second)).toBe(false);
    expect(await store().read(user.id)).toEqual(third);
  });

  it('deletes an empty record, which no swap from before can bring back', async () => {
    const [user, first] = await create();
    expect(await swap(first, stored(user, []))).toBe(true);
    expect(await swap(first, stored(user))).toBe(false);
    expect(await store().read(user.id)).toBeUndefined();
  });

  it.each(['an existing record', 'a new record'])('lets one of 20 racing swaps of %s win', async (which) => {
    const [user, first] = which === 'a new record' ? [profile(), undefined] : await create();
    const contenders = Array.from({ length: 20 }, () => stored(user));
    const won = await Promise.all(contenders.map((next) => swap(first, next)));
    expect([await store().read(user.id)]).toEqual(contenders.filter((_, index) => won[index]));
  });

  const patiently = (id, rule) => update(store(), hufu.clock, id, rule, performance.now() + 30_000);
  const opening = (user, added) => (record, now) => login(record, user, added, terms(), now);

  it('loses none of 30 racing logins', async () => {
    const user = profile();
    const added = Array.from({ length: 30 }, () => session());
    await Promise.all(added.map((each) => patiently(user.id, opening(user, each))));
    const { record } = await store().read(user.id);
    expect(record.sessions.map(({ id }) => id).sort()).toEqual(added.map(({ id }) => id).sort());
  });

  it('keeps an ending that races with other writes', async () => {
    const [user, first] = await create();
    const sessionIds = first.record.sessions.map(({ id }) => id);
    const rules = Array.from({ length: 10 }, () => opening(user, session()));
    rules.splice(5, 0, changing({ kind: 'ended', userId: user.id, sessionIds, cause: 'forced-out' }));
    await Promise.all(rules.map((rule) => patiently(user.id, rule)));
    const { record } = await store().read(user.id);
    expect([record.sessions.length, record.traces.map(({ id }) => id)]).toEqual([10, sessionIds]);
  });

  it('walks every record, over several pages', async () => {
    const ids = Array.from({ length: 450 }, (_, index) => `walk-${index}`);
    for (const id of ids) await swap(undefined, stored(profile(id)));
    const seen = new Set();
    let [cursor, pages] = ['', 0];
    do {
      const page = await store().scan(cursor);
      for (const { user } of page.records) seen.add(user.id);
      [cursor, pages] = [page.cursor, pages + 1];
    } while (cursor);
    expect(ids.filter((id) => !seen.has(id))).toEqual([]);
    expect(pages).toBeGreaterThan(1);
  });

  if (name !== 'redis') return;

  it('lets the key expire although its last session had 300 ms left', async () => {
    const user = profile();
    const end = hufu.clock() + 300;
    expect(await swap(undefined, stored(user, [session({ accessExpiresAt: end, refreshExpiresAt: end })]))).toBe(true);
    expect(await hufu.redis.command('PTTL', `user:${user.id}:sessions`)).not.toBe(-1);
    await eventually(async () => (await store().read(user.id)) === undefined, 'the key to expire');
  });

  it("lets an operator find a user's key by pattern, and sign them out by deleting it", async () => {
    const user = await hufu.createUser({ id: 'found', password: '' });
    const { tokens } = await hufu.signIn(user);
    expect(await hufu.redis.command('KEYS', 'user:found:*')).toEqual(['user:found:sessions']);
    await hufu.redis.command('DEL', 'user:found:sessions');
    await expect(hufu.client.verify({ token: tokens.accessToken })).rejects.toMatchObject({ reason: 'SESSION_ENDED' });
    await expect(hufu.client.refresh({ token: tokens.refreshToken })).rejects.toMatchObject({
      reason: 'SESSION_ENDED',
    });
  });
});
