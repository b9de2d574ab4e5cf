import { createHmac } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { readServerSettings } from '../../src/server/settings.js';
import { JWT_SECRET, TEST_ENV } from '../support/credentials.js';
import { claimsOf } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';

const web = { platform: 'Web', fingerprint: 'fp-web', ip: '203.0.113.7' };
const phone = { platform: 'iOS', fingerprint: 'fp-phone' };

describe.skipIf(lacks('postgres', 'redis'))('HUFU_REDIS_LEGACY_KEYS', () => {
  const hufu = useHufu({ store: 'redis', env: { HUFU_REDIS_LEGACY_KEYS: 'true' } });
  const get = (key) => hufu.redis.command('GET', key);
  const newUser = () => hufu.createUser({ password: '' });
  const keysOf = async ({ id }) => [
    ...(await hufu.redis.command('KEYS', `lt_${id}`)),
    ...(await hufu.redis.command('KEYS', `user:${id}:platform:*`)).sort(),
  ];

  /** Redis counts down in real time, while the server's clock stands still. */
  async function expectLifetime(key, seconds) {
    const left = await hufu.redis.command('TTL', key);
    expect(left).toBeLessThanOrEqual(seconds);
    expect(left).toBeGreaterThan(seconds - 60);
  }

  async function start(user, policy, device = web, via = hufu) {
    const { tokens } = await via.signIn(user, { policy, device });
    const prefix = `user:${user.id}:platform:${device.platform}`;
    const presented = { token: tokens.refreshToken || tokens.accessToken, userId: user.id, device };
    return {
      ...tokens,
      accessKey: policy === Policy.SLIDING ? `lt_${user.id}` : `${prefix}:access_token`,
      refreshKey: `${prefix}:refresh_token:${tokens.refreshToken}`,
      verify: (token = tokens.accessToken) => outcome(hufu.client.verify({ token, device })),
      refresh: async () => (await hufu.client.refresh(presented)).tokens.accessToken,
      logout: () => hufu.client.logout(presented),
    };
  }

  describe.each([
    ['SLIDING', 7200],
    ['DEVICE', 900],
  ])('under %s', (name, lifetime) => {
    const policy = Policy[name];

    it('keeps the current access token for as long as it lives', async () => {
      const session = await start(await newUser(), policy);
      expect(await get(session.accessKey)).toBe(session.accessToken);
      await expectLifetime(session.accessKey, lifetime);

      hufu.clock.advance('5m');
      await hufu.redis.command('EXPIRE', session.accessKey, 300);
      const renewed = await session.refresh();
      expect(renewed).not.toBe(session.accessToken);
      expect(await get(session.accessKey)).toBe(renewed);
      await expectLifetime(session.accessKey, lifetime);
    });

    it('holds the one token that racing refreshes agree on', async () => {
      const session = await start(await newUser(), policy);
      const tokens = await Promise.all(Array.from({ length: 10 }, session.refresh));
      expect(new Set(tokens)).toEqual(new Set([await get(session.accessKey)]));
    });

    it('still holds the token that the client has after a change of the user', async () => {
      const user = await newUser();
      const session = await start(user, policy);
      await hufu.root.admin.updateUser({ userId: user.id, username: `renamed${user.id}` });
      expect(await get(session.accessKey)).toBe(session.accessToken);
      expect(await session.refresh()).toBe(await get(session.accessKey));
    });

    it('hands the keys to the login that replaces a session', async () => {
      const user = await newUser();
      await start(user, policy);
      const second = await start(user, policy);
      expect(await keysOf(user)).toEqual(
        second.refreshToken ? [second.accessKey, second.refreshKey] : [second.accessKey],
      );
      expect(await get(second.accessKey)).toBe(second.accessToken);
    });

    it('refuses a token whose key was deleted by hand, and does not bring the key back', async () => {
      const user = await newUser();
      const session = await start(user, policy);
      expect(await session.verify()).toBe('OK');
      await hufu.redis.command('DEL', session.accessKey);
      expect(await session.verify()).toBe('SESSION_FORCED_OUT');

      const other = await start(user, Policy.DEVICE, phone);
      expect(await get(session.accessKey)).toBeNull();
      expect([await session.verify(), await other.verify()]).toEqual(['SESSION_FORCED_OUT', 'OK']);
    });

    it.each([
      ['a logout', (_user, session) => session.logout()],
      ['a force logout', ({ id }) => hufu.root.forceLogout({ userId: id })],
      ['disabling the user', ({ id }) => hufu.root.admin.updateUser({ userId: id, enabled: false })],
      ['deleting the user', ({ id }) => hufu.root.admin.deleteUser({ userId: id })],
    ])('removes the keys on %s', async (_cause, end) => {
      const user = await newUser();
      const session = await start(user, policy);
      expect(await keysOf(user)).toContain(session.accessKey);
      await end(user, session);
      expect(await keysOf(user)).toEqual([]);
    });

    it('refreshes a token whose key has merely expired', async () => {
      const session = await start(await newUser(), policy);
      hufu.clock.advance((lifetime + 1) * 1000);
      await hufu.redis.command('DEL', session.accessKey);
      const renewed = await session.refresh();
      expect([await session.verify(renewed), await get(session.accessKey)]).toEqual(['OK', renewed]);
    });

    it('signs nobody out when it is turned on, and writes the access key at the next refresh', async () => {
      const user = await newUser();
      const without = await hufu.replica({ env: { HUFU_REDIS_LEGACY_KEYS: 'false' } });
      const session = await start(user, policy, web, without).finally(without.stop);
      expect(await keysOf(user)).toEqual([]);
      expect(await session.verify()).toBe('OK');
      const renewed = await session.refresh();
      expect(await keysOf(user)).toEqual([session.accessKey]);
      expect(await get(session.accessKey)).toBe(renewed);
    });
  });

  it('describes the device under the refresh token, for seven days from the login', async () => {
    const user = await newUser();
    const session = await start(user, Policy.DEVICE);
    const described = { user_id: user.id, ...web, created_at: hufu.clock() / 1000 };
    expect(JSON.parse(await get(session.refreshKey))).toEqual(described);
    await expectLifetime(session.refreshKey, 604_800);

    await hufu.redis.command('EXPIRE', session.refreshKey, 5000);
    hufu.clock.advance('5m');
    await session.refresh();
    await expectLifetime(session.refreshKey, 5000);
  });

  it("leaves another platform's keys at a logout", async () => {
    const user = await newUser();
    const kept = await start(user, Policy.DEVICE, phone);
    await (await start(user, Policy.DEVICE)).logout();
    expect(await keysOf(user)).toEqual([kept.accessKey, kept.refreshKey]);
  });

  it('does not renew a sliding token whose key was deleted, even once the key would have expired', async () => {
    const session = await start(await newUser(), Policy.SLIDING);
    await hufu.redis.command('DEL', session.accessKey);
    expect(await outcome(session.refresh())).toBe('SESSION_FORCED_OUT');
    hufu.clock.advance('121m');
    expect(await outcome(session.refresh())).toBe('SESSION_FORCED_OUT');
  });

  it('gives a device a new token after its access key was deleted, and the old one no grace', async () => {
    const session = await start(await newUser(), Policy.DEVICE);
    await hufu.redis.command('DEL', session.accessKey);
    const renewed = await session.refresh();
    expect(await get(session.accessKey)).toBe(renewed);
    expect([await session.verify(renewed), await session.verify()]).toEqual(['OK', 'TOKEN_SUPERSEDED']);
  });

  it('writes no key for the pair policies', async () => {
    const user = await newUser();
    await start(user, Policy.PAIR);
    await start(user, Policy.STRICT_PAIR);
    expect(await keysOf(user)).toEqual([]);
  });

  it("does not accept the old back end's token, although it has the secret and sits in its key", async () => {
    const session = await start(await newUser(), Policy.SLIDING);
    const { iat, nbf, exp, iss, aud, data } = claimsOf(session.accessToken);
    const claims = Buffer.from(JSON.stringify({ iat, nbf, exp, iss, aud, data })).toString('base64url');
    const signed = `${session.accessToken.split('.')[0]}.${claims}`;
    const token = `${signed}.${createHmac('sha256', JWT_SECRET).update(signed).digest('base64url')}`;
    await hufu.redis.command('SET', session.accessKey, token);
    expect(await session.verify(token)).toBe('TOKEN_INVALID');
    expect(await outcome(hufu.client.refresh({ token }))).toBe('TOKEN_INVALID');
  });
});

describe('the setting HUFU_REDIS_LEGACY_KEYS', () => {
  const env = { ...TEST_ENV, DATABASE_URL: 'postgres://127.0.0.1/hufu', HUFU_REDIS_LEGACY_KEYS: 'true' };

  it('is refused on Cluster', () => {
    expect(() => readServerSettings({ ...env, REDIS_CLUSTER_NODES: '127.0.0.1:7000' })).toThrow(
      'HUFU_REDIS_LEGACY_KEYS does not work on Redis Cluster',
    );
  });

  it('is refused without Redis', () => {
    expect(() => readServerSettings(env)).toThrow('HUFU_REDIS_LEGACY_KEYS needs REDIS_URL');
  });
});
