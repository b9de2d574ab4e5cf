import { sql } from 'kysely';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { unavailable } from '../../src/protocol/errors.js';
import { REAL_TIMING } from '../../src/runtime/timing.js';
import { encodeEntry, insertEntries } from '../../src/server/journal/entries.js';
import { rawCaller } from '../support/caching.js';
import { outcome, startHufu, untilTheEnd, useHufu } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { createPerson, createRole } from '../support/people.js';
import { lacks } from '../support/programs.js';
import { describeStores } from '../support/stores.js';
import { createTiming } from '../support/timing.js';
import { eventually } from '../support/waiting.js';

/** Whether a server outwaited the leases during `work`. */
async function waits(work) {
  const spy = vi.spyOn(REAL_TIMING, 'sleep');
  try {
    await work();
    return spy.mock.calls.some(([milliseconds]) => milliseconds === 450);
  } finally {
    spy.mockRestore();
  }
}

describeStores('polling for revocations', (store) => {
  const hufu = useHufu({ store, demoUsers: false, env: { HUFU_JSON_API: 'true' } });
  const run = (statement) => sql.raw(statement).execute(hufu.server.core.database.db);
  const logsOut = async () => {
    const { tokens } = await createPerson(hufu);
    return waits(() => hufu.client.logout({ token: tokens.accessToken }));
  };

  it('delays logouts only from the first lease until the last has long run out', async () => {
    const { poll } = rawCaller(hufu);
    const leasesInUse = async () => (await scrape(hufu.server)).sum('hufu_leases_in_use');
    expect([await logsOut(), await leasesInUse()]).toEqual([false, 0]);
    expect(await poll({ withoutLease: true })).toMatchObject({ leaseMs: 0 });
    expect(await logsOut()).toBe(false);
    expect(await poll()).toMatchObject({ leaseMs: 400 });
    expect([await logsOut(), await leasesInUse()]).toEqual([true, 1]);

    await run("update listeners set expires_at = expires_at - interval '5 seconds'");
    await eventually(async () => (await leasesInUse()) === 0);
    expect(await logsOut()).toBe(false);
    // The server would have seen its record lapse, had five seconds really passed.
    await eventually(async () => (await poll()) && (await leasesInUse()) === 1);
  });

  it('delays no login, refresh or refusal that revokes nothing', async () => {
    await rawCaller(hufu).poll();
    const harmless = async () => {
      const { tokens } = await createPerson(hufu);
      await hufu.client.refresh({ token: tokens.refreshToken });
      expect(await outcome(hufu.client.logout({ token: 'made-up' }))).toBe('TOKEN_INVALID');
      expect(await outcome(hufu.client.forceLogout({ userId: '1' }))).toBe('CREDENTIALS_INVALID');
    };
    expect(await waits(harmless)).toBe(false);
  });

  it('lists the users who changed since the cursor, by tag and number', async () => {
    const { poll, termsOf } = rawCaller(hufu);
    const people = [await createPerson(hufu), await createPerson(hufu)];
    const first = await poll();
    expect(first).toMatchObject({ forgetEverything: true, changes: [] });
    const tags = await Promise.all(people.map(async ({ tokens }) => (await termsOf(tokens)).userTag));
    expect(new Set([...tags.map(String), ...people.map(({ id }) => id)]).size).toBe(4);

    for (const { id } of people) await hufu.root.forceLogout({ userId: id });
    const second = await poll(first);
    const changes = tags.map((userTag, place) => ({ userTag, number: first.cursor.number + place + 1 }));
    expect(second).toMatchObject({ forgetEverything: false, changes, cursor: { number: changes[1].number } });
    expect(await poll(second)).toEqual({ ...second, changes: [] });
  });

  it('says to forget everything when the changes cannot be listed', async () => {
    const { poll } = rawCaller(hufu);
    const forgets = async (cursor) => (await poll({ cursor })).forgetEverything;
    const { cursor } = await poll();
    const strange = [
      { ...cursor, epoch: 'other' },
      { ...cursor, number: cursor.number + 1e6 },
      { ...cursor, number: -1e9 },
    ];
    expect(await Promise.all([cursor, ...strange].map(forgets))).toEqual([false, true, true, true]);

    const entry = encodeEntry({ kind: 'ended', userId: 'nobody', sessionIds: [], cause: 'ended' });
    await insertEntries(hufu.server.core.database.db, Array(1001).fill(entry), hufu.clock());
    const later = await poll({ cursor });
    expect(later).toMatchObject({ forgetEverything: true, changes: [] });
    await createRole(hufu, 'orders:read');
    expect(await forgets(later.cursor)).toBe(true);
  });

  it('is not served by the JSON API', async () => {
    const statusOf = async (name) => (await hufu.http.post(`/hufu.auth.v1.AuthService/${name}`, {})).status;
    expect([await statusOf('Verify'), await statusOf('PollRevocations')]).toEqual([401, 404]);
  });
});

describe('the terms of a Verify response', () => {
  const hufu = useHufu({ demoUsers: false });

  async function maxAgeOn(server, tokens) {
    const { poll, termsOf } = rawCaller(server);
    await poll();
    return (await termsOf(tokens)).maxAgeMs;
  }

  it('are missing from a server that has not been polled, and for a caller that does not ask', async () => {
    const { tokens } = await createPerson(hufu);
    const { poll, termsOf } = rawCaller(hufu);
    expect(await termsOf(tokens)).toBeUndefined();
    const { cursor } = await poll();
    expect(await termsOf(tokens)).toMatchObject({ applied: cursor, maxAgeMs: 30_000, expiresInMs: 900_000 });
    expect((await hufu.client.verify({ token: tokens.accessToken })).cacheTerms).toBeUndefined();
  });

  it("end with the token's life, and with what is left of a retired token's grace period", async () => {
    const [old, retired] = [await createPerson(hufu), await createPerson(hufu)];
    await hufu.client.refresh({ token: retired.tokens.refreshToken });
    hufu.clock.advance('21s');
    expect(await maxAgeOn(hufu, retired.tokens)).toBe(9000);
    hufu.clock.advance('874s');
    expect(await maxAgeOn(hufu, old.tokens)).toBe(5000);
  });

  it('allow nothing until the delivery of a refreshed token has been noted', async () => {
    const { tokens } = await hufu.client.refresh({ token: (await createPerson(hufu)).tokens.refreshToken });
    const swap = vi.spyOn(hufu.server.core.sessions.store, 'swap').mockRejectedValue(unavailable('the store'));
    onTestFinished(() => swap.mockRestore());
    expect(await maxAgeOn(hufu, tokens)).toBe(0);
    swap.mockRestore();
    expect(await maxAgeOn(hufu, tokens)).toBe(30_000);
  });

  it.skipIf(lacks('postgres', 'redis')).each([
    [{}, Policy.STRICT_PAIR, 0],
    [{ HUFU_REFRESH_GRACE: '0' }, Policy.PAIR, 0],
    [{ HUFU_REFRESH_GRACE: '5s' }, Policy.PAIR, 5000],
    [{ HUFU_REFRESH_GRACE: '5m' }, Policy.PAIR, 30_000],
    [{ HUFU_REDIS_LEGACY_KEYS: 'true' }, Policy.SLIDING, 0],
  ])('with %o, under policy %i, allow %i ms', async (env, policy, expected) => {
    const server = await untilTheEnd(hufu.replica({ env }));
    expect(await maxAgeOn(server, (await createPerson(server, {}, { policy })).tokens)).toBe(expected);
  });

  it.skipIf(lacks('postgres'))('have one epoch on all servers, unless their keys differ', async () => {
    const envs = [{}, { JWT_SECRET_PREVIOUS: 'p'.repeat(32) }, { JWT_SECRET: 's'.repeat(32) }, { JWT_ISSUER: 'other' }];
    const servers = [hufu, ...(await Promise.all(envs.map((env) => untilTheEnd(hufu.replica({ env })))))];
    const epochs = await Promise.all(servers.map(async (server) => (await rawCaller(server).poll()).cursor.epoch));
    expect(epochs[1]).toBe(epochs[0]);
    expect(new Set(epochs).size).toBe(4);
  });
});

describe('calls that wait', () => {
  it('crowd out no other, whether they are polls or logouts', async () => {
    const timing = createTiming();
    const hufu = await untilTheEnd(startHufu({ demoUsers: false, timing, env: { HUFU_MAX_IN_FLIGHT: '1' } }));
    const [stays, leaves] = [await createPerson(hufu), await createPerson(hufu)];
    const { poll } = rawCaller(hufu);
    await Promise.all(Array.from({ length: 50 }, () => poll()));

    timing.hold();
    const logout = hufu.client.logout({ token: leaves.tokens.accessToken });
    await timing.holds(1);
    expect(await outcome(hufu.client.verify({ token: stays.tokens.accessToken }))).toBe('OK');
    timing.release();
    await logout;
  });
});
