import { expect, it } from 'vitest';
import { createKey } from '../support/api-keys.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { auditOf, createPerson } from '../support/people.js';
import { createEnrolled, fromNewAddress, issueCode } from '../support/second-factor.js';
import { describeStores } from '../support/stores.js';

const env = { HUFU_THROTTLE_USER_ADDRESS: '2', HUFU_THROTTLE_USER: '6', HUFU_THROTTLE_ADDRESS: '5' };

describeStores('unlocking a user', (store) => {
  const hufu = useHufu({ store, env, demoUsers: false });
  const names = (limits) => limits.map(({ name }) => name).sort();
  const reached = async ({ id }) => names((await hufu.root.admin.listRateLimits({ userId: id })).rateLimits);
  const unlock = async ({ account }) => names((await hufu.root.admin.unlockUser({ account })).cleared);
  /** A wrong code counts as a wrong password does, and costs no hash. */
  const guess = ({ account }, from) => outcome(hufu.client.login({ account, code: '000000', ...from }));
  async function lock(user, from) {
    while ((await guess(user, from)) !== 'RATE_LIMITED');
  }

  it("clears the limits on their logins from every address, and nobody else's", async () => {
    // The second id starts with the first.
    const [user, other] = [await hufu.createUser({ id: 'u' }), await createPerson(hufu, { id: 'uA' })];
    const addresses = [fromNewAddress(), { device: { ip: '2001:db8::1' } }, fromNewAddress()];
    expect(await reached(user)).toEqual([]);
    await lock(other, addresses[0]);
    for (const from of addresses) {
      await lock(user, from);
      hufu.clock.advance('4m');
    }
    expect((await hufu.root.admin.listRateLimits({ account: user.account })).rateLimits).toEqual([
      { name: 'user and address', until: new Date(hufu.clock() + 11 * 60_000) },
      { name: 'user', until: new Date(hufu.clock() + 48 * 60_000) },
    ]);

    expect(await unlock(user)).toEqual(['user', 'user and address']);
    expect([await reached(user), await reached(other)]).toEqual([[], ['user and address']]);
    for (const from of addresses) {
      expect(await outcome(hufu.client.login({ account: user.account, password: PASSWORD, ...from }))).toBe('OK');
    }
    expect(await auditOf(hufu, user, 'user_unlock')).toMatchObject([{ detail: 'user and address, user' }]);
  });

  it('finds an address whenever its window opened', async () => {
    for (let round = 0; round < 4; round++) {
      const [user, from] = [await createPerson(hufu), fromNewAddress()];
      await lock(user, from);
      hufu.clock.advance('14m');
      expect(await unlock(user)).toEqual(['user and address']);
      expect(await guess(user, from)).toBe('CREDENTIALS_INVALID');
    }
  });

  it("leaves the limit of an address, which is not the user's", async () => {
    const [user, from] = [await createPerson(hufu), fromNewAddress()];
    for (let n = 0; n < 5; n++) await guess({ account: `stranger${n}` }, from);
    expect(await unlock(user)).toEqual([]);
    expect(await guess(user, from)).toBe('RATE_LIMITED');
  });

  it('clears the limits on codes, and keeps the code that was just sent', async () => {
    const user = await createPerson(hufu);
    let code = '';
    for (let n = 0; n < 10; n++) {
      hufu.clock.advance('1m');
      code = await issueCode(hufu, user);
    }
    expect(await outcome(issueCode(hufu, user))).toBe('RATE_LIMITED');
    expect(await unlock(user)).toEqual(['codes a day', 'codes a minute']);
    expect(await outcome(hufu.client.login({ account: user.account, code }))).toBe('OK');
    const next = await issueCode(hufu, user);
    expect(await reached(user)).toEqual(['codes a minute']);
    expect(await outcome(hufu.client.login({ account: user.account, code: next }))).toBe('OK');
  });

  it('is rationed for a help desk, which could otherwise guess without end', async () => {
    const [user, { as }] = [await createPerson(hufu), await createKey(hufu, 'hufu:suspend')];
    const byDesk = () => outcome(hufu.client.admin.unlockUser({ userId: user.id }, as));
    for (let n = 0; n < 5; n++) expect(await byDesk()).toBe('OK');
    await issueCode(hufu, user);
    expect(await byDesk()).toBe('RATE_LIMITED');
    expect(await unlock(user)).toEqual(['codes a minute']);
    hufu.clock.advance('1d');
    expect(await byDesk()).toBe('OK');
  });

  it('clears the limit on their second factor', async () => {
    const user = await createEnrolled(hufu);
    const [login, wrong] = [(otp) => outcome(hufu.signIn(user, { otp })), user.wrongOtp()];
    while ((await login(wrong)) !== 'RATE_LIMITED');
    expect(await unlock(user)).toEqual(['second factor']);
    expect(await login(user.nextOtp())).toBe('OK');
  });
});
