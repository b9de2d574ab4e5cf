import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { readServerSettings } from '../../src/server/settings.js';
import { TEST_ENV } from '../support/credentials.js';
import { claimsOf } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';

const read = (HUFU_USER_ID_CLAIM) => readServerSettings({ ...TEST_ENV, HUFU_USER_ID_CLAIM }, { embedded: true });

describe('the name of the id claim', () => {
  it.each(['user_id', 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier'])('may be %s', (name) => {
    expect(read(name).HUFU_USER_ID_CLAIM).toBe(name);
  });

  it.each([
    ['sub', 'a claim that Hufu sets'],
    ['data', 'a claim that Hufu sets'],
    ['EXP', 'a claim that Hufu sets'],
    ['user.id', 'one top-level claim'],
    ['userId,uid', 'one top-level claim'],
  ])('may not be %s', (name, cause) => expect(() => read(name)).toThrow(cause));
});

describe.skipIf(lacks('postgres', 'redis'))('HUFU_USER_ID_CLAIM', () => {
  const hufu = useHufu({ store: 'redis', env: { HUFU_USER_ID_CLAIM: 'userId', HUFU_REDIS_LEGACY_KEYS: 'true' } });
  const plain = {};
  beforeAll(async () => {
    Object.assign(plain, await hufu.replica({ env: { HUFU_USER_ID_CLAIM: '' } }));
  });
  afterAll(() => plain.stop?.());

  const newUser = (id) => hufu.createUser({ id, password: '' });
  const slide = async (via, token) => (await via.client.refresh({ token })).tokens.accessToken;
  const startSliding = async (user) => (await hufu.signIn(user, { policy: Policy.SLIDING })).tokens.accessToken;

  it.each([
    ['42', 42],
    ['9007199254740993', '9007199254740993'],
    ['u-7', 'u-7'],
  ])('puts the id %s into access tokens, and not into refresh tokens', async (id, claim) => {
    const { tokens } = await hufu.signIn(await newUser(id));
    expect(claimsOf(tokens.accessToken)).toMatchObject({ userId: claim, sub: id });
    expect(claimsOf(tokens.refreshToken)).not.toHaveProperty('userId');
  });

  it("lets replicas with and without it take each other's tokens, and retry each other's refreshes", async () => {
    const token = (await hufu.signIn(await newUser())).tokens.refreshToken;
    const [first, retry] = [await plain.client.refresh({ token }), await hufu.client.refresh({ token })];
    expect(claimsOf(first.tokens.accessToken)).not.toHaveProperty('userId');
    expect(retry.tokens.refreshToken).toBe(first.tokens.refreshToken);
    expect(await outcome(hufu.client.verify({ token: first.tokens.accessToken }))).toBe('OK');
    expect(await outcome(plain.client.verify({ token: retry.tokens.accessToken }))).toBe('OK');
  });

  it('answers a retry on either replica with the token that the legacy key holds', async () => {
    for (const [first, second] of [
      [hufu, plain],
      [plain, hufu],
    ]) {
      const user = await newUser();
      const old = await startSliding(user);
      const renewed = await slide(first, old);
      expect([await slide(second, old), await hufu.redis.command('GET', `lt_${user.id}`)]).toEqual([renewed, renewed]);
    }
  });

  it('hands out nothing else that a legacy key has come to hold', async () => {
    const user = await newUser();
    const old = await startSliding(user);
    const renewed = await slide(hufu, old);
    for (const value of ['not a token', old, await startSliding(await newUser())]) {
      await hufu.redis.command('SET', `lt_${user.id}`, value);
      expect(await slide(hufu, old)).toBe(renewed);
    }
  });
});
