import { describe, expect, it } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { claimsOf } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';
import { describeStores } from '../support/stores.js';

const device = { platform: 'Web', fingerprint: 'fp-1' };

describeStores('refreshing', (store) => {
  const hufu = useHufu({ store });
  const verify = (tokens) => outcome(hufu.client.verify({ token: tokens.accessToken, device }));

  /** Signs a new user in, and gives the way that this policy's client refreshes. */
  async function start(policy, request = {}) {
    const user = await hufu.createUser({ password: '' });
    const { tokens: first } = await hufu.signIn(user, { policy, device, ...request });
    const tokenOf = (tokens) =>
      policy === Policy.DEVICE ? first.refreshToken : tokens.refreshToken || tokens.accessToken;
    const refresh = async (tokens, more = {}) =>
      (await hufu.client.refresh({ token: tokenOf(tokens), userId: user.id, device, ...more })).tokens;
    return { user, first, refresh };
  }

  describe.each(['SLIDING', 'DEVICE', 'PAIR'])('under %s', (name) => {
    it('gives other tokens than the login of the same second', async () => {
      const { first, refresh } = await start(Policy[name]);
      const second = await refresh(first);
      expect(claimsOf(second.accessToken).iat).toBe(claimsOf(first.accessToken).iat);
      expect(second.accessToken).not.toBe(first.accessToken);
      expect(claimsOf(second.accessToken).jti).not.toBe(claimsOf(first.accessToken).jti);
    });

    it('gives ten racing tabs one successor', async () => {
      const { first, refresh } = await start(Policy[name]);
      const answers = await Promise.all(Array.from({ length: 10 }, () => refresh(first)));
      expect(new Set(answers.map((tokens) => tokens.accessToken + tokens.refreshToken)).size).toBe(1);
      expect(await verify(answers[0])).toBe('OK');
    });

    it('repeats a lost answer 6 seconds later', async () => {
      const { first, refresh } = await start(Policy[name]);
      const lost = await refresh(first);
      hufu.clock.advance('6s');
      const again = await refresh(first);
      expect(again.accessToken).toBe(lost.accessToken);
      expect(again.accessExpiresIn).toBe(lost.accessExpiresIn - 6);
    });

    it('accepts the old access token for the grace period, and no longer', async () => {
      const { first, refresh } = await start(Policy[name]);
      const second = await refresh(first);
      hufu.clock.advance(29_999);
      expect(await verify(first)).toBe('OK');
      hufu.clock.advance(1);
      expect([await verify(first), await verify(second)]).toEqual(['TOKEN_SUPERSEDED', 'OK']);
    });

    it('gives no grace after a logout', async () => {
      const { first, refresh } = await start(Policy[name]);
      const second = await refresh(first);
      await hufu.client.logout({ token: second.accessToken });
      expect([await verify(first), await outcome(refresh(first))]).toEqual(['SESSION_ENDED', 'SESSION_ENDED']);
    });
  });

  it('gives a freshly dated successor, to every tab, a day after an answer was lost', async () => {
    const { first, refresh } = await start(Policy.PAIR);
    const lost = await refresh(first);
    hufu.clock.advance('1d');
    const again = await refresh(first);
    expect(claimsOf(again.accessToken)).toMatchObject({
      gen: claimsOf(lost.accessToken).gen,
      iat: Math.floor(hufu.clock() / 1000),
    });
    expect(await verify(again)).toBe('OK');
    expect((await refresh(first)).refreshToken).toBe(again.refreshToken);
  });

  it.each(['SLIDING', 'PAIR'])(
    'ends a %s session whose old token comes back after its successor was used',
    async (name) => {
      const { user, first, refresh } = await start(Policy[name]);
      const second = await refresh(first);
      await verify(second);
      hufu.clock.advance('30s');
      expect(await outcome(refresh(first))).toBe('TOKEN_REUSED');
      expect(await verify(second)).toBe('SESSION_ENDED');
      const { entries } = await hufu.root.admin.listAuditEntries({ userId: user.id, kind: 'replay' });
      expect(entries).toMatchObject([{ outcome: 'failure', reason: 'TOKEN_REUSED' }]);
    },
  );

  it('counts the grace period for each generation on its own', async () => {
    const { first, refresh } = await start(Policy.PAIR);
    const second = await refresh(first);
    hufu.clock.advance('20s');
    const third = await refresh(second);
    expect((await refresh(first)).refreshToken).toBe(third.refreshToken);
    hufu.clock.advance('15s');
    expect([await verify(first), await verify(second)]).toEqual(['TOKEN_SUPERSEDED', 'OK']);
    expect(await outcome(refresh(first))).toBe('TOKEN_REUSED');
  });

  it('honours the first token after 40 refreshes within the grace period, and still sees its replay later', async () => {
    const { first, refresh } = await start(Policy.PAIR);
    let current = first;
    for (let round = 0; round < 40; round++) current = await refresh(current);
    expect((await refresh(first)).refreshToken).toBe(current.refreshToken);
    hufu.clock.advance('30s');
    expect(await outcome(refresh(first))).toBe('TOKEN_REUSED');
  });

  it('kills a strict pair at once, spares the session within the grace period, and ends it after', async () => {
    const { first, refresh } = await start(Policy.STRICT_PAIR);
    const second = await refresh(first);
    expect([await verify(first), await outcome(refresh(first))]).toEqual(['TOKEN_SUPERSEDED', 'TOKEN_SUPERSEDED']);
    hufu.clock.advance('30s');
    expect(await outcome(refresh(first))).toBe('TOKEN_REUSED');
    expect(await verify(second)).toBe('SESSION_ENDED');
  });

  it('judges a retired pair by the terms that retired it, whichever policy it comes back under', async () => {
    const { first, refresh } = await start(Policy.PAIR);
    const second = await refresh(first, { policy: Policy.STRICT_PAIR });
    expect(second.accessExpiresIn).toBe(7200);
    expect(await outcome(refresh(first, { policy: Policy.PAIR }))).toBe('TOKEN_SUPERSEDED');
    const third = await refresh(second);
    expect(third.accessExpiresIn).toBe(900);
    expect((await refresh(second, { policy: Policy.STRICT_PAIR })).refreshToken).toBe(third.refreshToken);
  });

  it("refuses a token under another family's policy, and ends nothing", async () => {
    const pair = await start(Policy.PAIR);
    const second = await pair.refresh(pair.first);
    await verify(second);
    hufu.clock.advance('1m');
    const attempts = [
      { token: pair.first.accessToken },
      { token: pair.first.accessToken, policy: Policy.SLIDING },
      { token: pair.first.accessToken, policy: Policy.PAIR },
      { policy: Policy.SLIDING },
      { policy: Policy.DEVICE },
    ];
    for (const attempt of attempts) expect(await outcome(pair.refresh(pair.first, attempt))).toBe('TOKEN_INVALID');
    expect(await verify(second)).toBe('OK');
  });

  it('renews a sliding token until an hour after it expires', async () => {
    const [early, late] = [await start(Policy.SLIDING), await start(Policy.SLIDING)];
    hufu.clock.advance('179m');
    expect(await verify(early.first)).toBe('TOKEN_EXPIRED');
    expect(await verify(await early.refresh(early.first))).toBe('OK');
    hufu.clock.advance('1m');
    expect(await outcome(late.refresh(late.first))).toBe('TOKEN_EXPIRED');
  });

  it('refuses an ended sliding token for the whole renewal window', async () => {
    const { user, first, refresh } = await start(Policy.SLIDING);
    await hufu.root.forceLogout({ userId: user.id });
    for (const wait of ['7201s', '58m']) {
      hufu.clock.advance(wait);
      expect(await outcome(refresh(first))).toBe('SESSION_FORCED_OUT');
    }
  });

  it('counts the 7 days of a device session from its login', async () => {
    const { first, refresh } = await start(Policy.DEVICE);
    hufu.clock.advance('6d');
    expect(await refresh(first)).toMatchObject({ refreshToken: '', refreshExpiresAt: first.refreshExpiresAt });
    hufu.clock.advance('1d');
    expect(await outcome(refresh(first))).toBe('TOKEN_EXPIRED');
  });

  it('keeps remember-me through refreshes, up to the age of 90 days', async () => {
    const { first, refresh } = await start(Policy.PAIR, { rememberMe: true });
    let current = first;
    const daysLeft = [];
    for (let month = 0; month < 3; month++) {
      hufu.clock.advance('29d');
      current = await refresh(current);
      daysLeft.push(current.refreshExpiresIn / 86_400);
    }
    expect(daysLeft).toEqual([30, 30, 3]);
    hufu.clock.advance('3d');
    expect(await outcome(refresh(current))).toBe('TOKEN_EXPIRED');
  });

  it('checks expiry, then the user, then the session', async () => {
    const { user, first, refresh } = await start(Policy.PAIR);
    await hufu.root.admin.updateUser({ userId: user.id, enabled: false });
    expect(await outcome(refresh(first))).toBe('USER_DISABLED');
    await hufu.root.admin.updateUser({ userId: user.id, enabled: true });
    expect(await outcome(refresh(first))).toBe('SESSION_FORCED_OUT');
    await hufu.root.admin.deleteUser({ userId: user.id });
    expect(await outcome(refresh(first))).toBe('USER_NOT_FOUND');
    hufu.clock.advance('7d');
    expect(await outcome(refresh(first))).toBe('TOKEN_EXPIRED');
  });

  it('tells nothing about a user to a UUID that matches no session', async () => {
    const { user, first, refresh } = await start(Policy.DEVICE);
    await hufu.root.admin.updateUser({ userId: user.id, enabled: false });
    const token = crypto.randomUUID();
    expect(await outcome(refresh(first, { token }))).toBe('TOKEN_INVALID');
    expect(await outcome(refresh(first, { token, userId: 'nobody' }))).toBe('TOKEN_INVALID');
    expect(await outcome(refresh(first))).toBe('USER_DISABLED');
  });
});

describe('a grace period of 0', () => {
  const hufu = useHufu({ env: { HUFU_REFRESH_GRACE: '0' } });

  it('turns off both the grace and the retry of a lost answer', async () => {
    const { tokens } = await hufu.signIn({ id: '12345' });
    await hufu.client.refresh({ token: tokens.refreshToken });
    expect(await outcome(hufu.client.verify({ token: tokens.accessToken }))).toBe('TOKEN_SUPERSEDED');
    expect(await outcome(hufu.client.refresh({ token: tokens.refreshToken }))).toBe('TOKEN_REUSED');
  });
});

describe('an access lifetime shorter than the grace period', () => {
  const hufu = useHufu({ env: { JWT_ACCESS_EXPIRES_IN: '5s' } });

  it('applies to every two-token policy', async () => {
    for (const policy of [Policy.DEVICE, Policy.PAIR, Policy.STRICT_PAIR]) {
      expect((await hufu.signIn({ id: '12345' }, { policy, device })).tokens.accessExpiresIn).toBe(5);
    }
  });

  it.each(['DEVICE', 'PAIR'])('never hands out an expired %s token again', async (name) => {
    const { tokens } = await hufu.signIn({ id: '12345' }, { policy: Policy[name], device });
    const refresh = () => hufu.client.refresh({ token: tokens.refreshToken, userId: '12345', device });
    await refresh();
    hufu.clock.advance('6s');
    expect(await outcome(hufu.client.verify({ token: (await refresh()).tokens.accessToken, device }))).toBe('OK');
  });
});
