import { sql } from 'kysely';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { AccountKind } from '../../src/client/index.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createPerson, listAll } from '../support/people.js';
import { describeStores } from '../support/stores.js';

const WRONG = 'not-the-password';
const [REFUSED, LIMITED] = ['CREDENTIALS_INVALID', 'RATE_LIMITED'];

/** Every guess costs a hash, so most tests lower the limits. */
const LOW_LIMITS = {
  HUFU_THROTTLE_USER_ADDRESS: '3',
  HUFU_THROTTLE_ADDRESS: '5',
  HUFU_THROTTLE_USER: '6',
  HUFU_THROTTLE_REGISTRATION: '2',
  HUFU_REGISTRATION: 'open',
};

const address = (number) => `203.0.113.${number}`;
const loginAt = ({ client }, account, password, ip = address(1)) => client.login({ account, password, device: { ip } });

async function inTurn(items, attempt) {
  const outcomes = [];
  for (const item of items) outcomes.push(await outcome(attempt(item)));
  return outcomes;
}

describeStores('throttling', (store) => {
  const hufu = useHufu({ store, env: LOW_LIMITS, demoUsers: false });
  const login = (...given) => loginAt(hufu, ...given);
  const guess = (account) => login(account, WRONG);

  beforeEach(() => hufu.clock.advance('1h'));

  /** The audit entries of throttled calls, since this test's clock was set. */
  async function auditedRefusals(since, ...replicas) {
    await Promise.all([hufu, ...replicas].map(({ server }) => server.core.audit.flush()));
    const entries = await listAll(hufu.root.admin.listAuditEntries, 'entries', { since: new Date(since) });
    return entries
      .filter(({ reason }) => reason === LIMITED)
      .map(({ kind, detail }) => `${kind}, ${detail}`)
      .reverse();
  }

  /** Leaves the counts readable, and sessions working. */
  async function stopCounting() {
    if (store === 'redis') {
      await hufu.redis.command('ACL', 'SETUSER', 'default', '-set');
      return () => hufu.redis.command('ACL', 'SETUSER', 'default', '+set');
    }
    const { db } = hufu.server.core.database;
    await sql`alter table throttles add constraint no_writes check (false) not valid`.execute(db);
    return () => sql`alter table throttles drop constraint if exists no_writes`.execute(db);
  }

  it('stops a user at one address however the account is spelled, until the window ends', async () => {
    const { id } = await hufu.createUser({ username: 'zhou', email: 'zhou@example.com', phone: '13600000001' });
    const spellings = [' ＺＨＯＵ ', 'Zhou@Example.com', '+86 136-0000-0001', id];
    expect(await inTurn(spellings, guess)).toEqual([REFUSED, REFUSED, REFUSED, LIMITED]);
    expect(await outcome(login('zhou', PASSWORD, address(2)))).toBe('OK');

    hufu.clock.advance('14m');
    await expect(login('zhou', PASSWORD)).rejects.toMatchObject({ reason: LIMITED, retryAfter: 60 });
    hufu.clock.advance('1m');
    expect(await inTurn([WRONG, PASSWORD], (password) => login('zhou', password))).toEqual([REFUSED, 'OK']);
  });

  it('treats an unknown account the same', async () => {
    const spellings = ['13600000009', '+8613600000009', '136 0000 0009', '１３６０００００００９'];
    expect(await inTurn(spellings, guess)).toEqual([REFUSED, REFUSED, REFUSED, LIMITED]);
  });

  it('does not tell a known name from an unknown one that is tried as another kind', async () => {
    const { username } = await hufu.createUser();
    for (const [index, account] of [username, 'unknown-name'].entries()) {
      const attempt = (kind) =>
        hufu.client.login({
          account,
          password: WRONG,
          accountKind: AccountKind[kind],
          device: { ip: address(index + 1) },
        });
      expect(await inTurn(['EMAIL', 'EMAIL', 'EMAIL', 'USERNAME'], attempt)).toEqual([
        REFUSED,
        REFUSED,
        REFUSED,
        LIMITED,
      ]);
    }
  });

  if (store === 'redis') {
    it('goes on counting while Redis is full', async () => {
      const { username } = await hufu.createUser();
      await hufu.redis.command('CONFIG', 'SET', 'maxmemory', '1');
      onTestFinished(() => hufu.redis.command('CONFIG', 'SET', 'maxmemory', '0'));
      expect(await inTurn(Array(4).fill(username), guess)).toEqual([REFUSED, REFUSED, REFUSED, LIMITED]);
    });
  }

  it("forgets a user's typing mistakes at the right password, but goes on counting the address", async () => {
    const { username } = await hufu.createUser();
    const tries = [WRONG, WRONG, PASSWORD, WRONG, WRONG, PASSWORD, WRONG, PASSWORD];
    const expected = [REFUSED, REFUSED, 'OK', REFUSED, REFUSED, 'OK', REFUSED, LIMITED];
    expect(await inTurn(tries, (password) => login(username, password))).toEqual(expected);
  });

  it('stops one network from trying many accounts, and counts an IPv6 /64 as one', async () => {
    const spray = (number) => login(`sprayed${number}`, WRONG, `2001:db8:0:1::${number}`);
    expect(await inTurn([1, 2, 3, 4, 5, 6], spray)).toEqual([...Array(5).fill(REFUSED), LIMITED]);
    expect(await outcome(login('sprayed1', WRONG, '2001:db8:0:2::1'))).toBe(REFUSED);
  });

  it('stops guesses from many addresses, without locking the owner out at home', async () => {
    const home = address(100);
    const { id, username } = await createPerson(hufu, { password: PASSWORD }, { device: { ip: home } });
    const spread = (number) => login(username, WRONG, address(number));
    expect(await inTurn([1, 2, 3, 4, 5, 6, 7], spread)).toEqual([...Array(6).fill(REFUSED), LIMITED]);
    await expect(login(username, PASSWORD, address(8))).rejects.toMatchObject({ reason: LIMITED, retryAfter: 3600 });
    expect(await outcome(login(username, PASSWORD, home))).toBe('OK');

    await hufu.root.forceLogout({ userId: id });
    expect(await outcome(login(username, PASSWORD, home))).toBe(LIMITED);
  });

  it('counts a wrong old password as a failed login', async () => {
    const { username, as } = await createPerson(hufu, { password: PASSWORD });
    const options = { ...as, device: { ip: address(1) } };
    const change = (oldPassword) => hufu.client.account.changePassword({ oldPassword, newPassword: PASSWORD }, options);
    expect(await inTurn([WRONG, WRONG, WRONG, PASSWORD], change)).toEqual([REFUSED, REFUSED, REFUSED, LIMITED]);
    expect(await outcome(login(username, PASSWORD))).toBe(LIMITED);
  });

  it("limits an address's registrations, those of taken names included, but not the API key's", async () => {
    const request = (username) => ({ username, password: PASSWORD, device: { ip: address(1) } });
    const register = (username) => hufu.client.account.register(request(username));
    expect(await inTurn(['wu', 'wu', 'zheng'], register)).toEqual(['OK', 'ALREADY_EXISTS', LIMITED]);
    expect(await outcome(hufu.root.account.register(request('feng')))).toBe('OK');
    hufu.clock.advance('1h');
    expect(await outcome(register('zheng'))).toBe('OK');
  });

  it('answers a right and a wrong password alike while it cannot count, and forgets no count', async () => {
    const { username, as } = await createPerson(hufu, { password: PASSWORD });
    const change = (oldPassword) => hufu.client.account.changePassword({ oldPassword, newPassword: PASSWORD }, as);
    await inTurn([username, username], guess);
    const resume = await stopCounting();
    onTestFinished(resume);

    for (const attempt of [(password) => login(username, password, address(2)), login.bind(null, username), change]) {
      const failures = await Promise.all(
        [WRONG, PASSWORD].map((password) => attempt(password).catch((error) => error)),
      );
      const [wrong, right] = failures.map(({ reason, message }) => ({ reason, message }));
      expect(right).toEqual(wrong);
      expect(right.reason).toMatch(/UNAVAILABLE|INTERNAL/);
    }
    await resume();
    expect(await inTurn([username, username], guess)).toEqual([REFUSED, LIMITED]);
  });

  it('opens no window for a right password', async () => {
    const { username } = await hufu.createUser();
    await login(username, PASSWORD);
    hufu.clock.advance('10m');
    await inTurn(Array(3).fill(username), guess);
    await expect(guess(username)).rejects.toMatchObject({ reason: LIMITED, retryAfter: 900 });
  });

  it('audits one refusal for each limit and window', async () => {
    const since = hufu.clock();
    const [{ username }, other] = [await hufu.createUser(), await hufu.createUser()];
    await inTurn(Array(20).fill(username), guess);
    hufu.clock.advance('15m');
    await inTurn(Array(20).fill(username), guess);
    hufu.clock.advance('1s');
    await inTurn(['a', 'b', 'c', 'd', other.username, username], guess);
    expect(await auditedRefusals(since)).toEqual([
      'login, limit reached: user and address',
      'login, limit reached: user and address, user',
      'login, limit reached: address',
    ]);
  });

  it('audits one of many throttled password changes, and of registrations', async () => {
    const since = hufu.clock();
    const { as } = await createPerson(hufu, { password: PASSWORD });
    const { changePassword, register } = hufu.client.account;
    await inTurn(Array(8).fill(WRONG), (oldPassword) => changePassword({ oldPassword, newPassword: PASSWORD }, as));
    hufu.clock.advance('1s');
    await inTurn(Array(6).fill('chen'), (username) => register({ username, password: PASSWORD }));
    expect(await auditedRefusals(since)).toEqual([
      'password_change, limit reached: user and address',
      'register, limit reached: registration',
    ]);
  });

  it('goes on refusing a throttled user while it cannot count', async () => {
    const { username } = await hufu.createUser();
    await inTurn(Array(3).fill(username), guess);
    onTestFinished(await stopCounting());
    expect(await outcome(login(username, PASSWORD))).toBe(LIMITED);
  });

  if (store === 'embedded') return; // It has no replicas.

  it('audits one of a thousand throttled logins that reach two replicas at once', async () => {
    const since = hufu.clock();
    const replica = await hufu.replica();
    onTestFinished(replica.stop);
    const { username } = await hufu.createUser();
    await inTurn(Array(3).fill(username), guess);
    const flood = (one) => inTurn(Array(50).fill(username), (account) => loginAt(one, account, WRONG));
    const outcomes = await Promise.all(Array.from({ length: 20 }, (_, place) => flood(place % 2 ? hufu : replica)));
    expect(outcomes.flat()).toEqual(Array(1000).fill(LIMITED));
    expect(await auditedRefusals(since, replica)).toEqual(['login, limit reached: user and address']);
  });

  it('is shared by replicas, also under a burst', async () => {
    const replica = await hufu.replica();
    onTestFinished(replica.stop);
    const burst = [hufu, replica, hufu, replica, hufu, replica].map((one) => outcome(loginAt(one, 'shared', WRONG)));
    expect((await Promise.all(burst)).sort()).toEqual([...Array(3).fill(REFUSED), ...Array(3).fill(LIMITED)]);
  });
});

describe('with the default limits', () => {
  const hufu = useHufu();
  const login = (userName, password) => hufu.http.post('/api/auth/login', { userName, password });
  const twenty = (...credentials) => Promise.all(Array.from({ length: 20 }, () => login(...credentials)));

  it('lets twenty right passwords in at once', async () => {
    expect((await twenty('demo', 'demo1234')).map(({ status }) => status)).toEqual(Array(20).fill(200));
  });

  it('judges only ten of twenty wrong ones sent at once, and then answers 429 with Retry-After', async () => {
    const statuses = (await twenty('admin', WRONG)).map(({ status }) => status);
    expect(statuses.sort()).toEqual([...Array(10).fill(401), ...Array(10).fill(429)]);
    expect(await login('admin', 'admin123')).toMatchObject({ status: 429, headers: { 'retry-after': '900' } });
  });

  it('withholds a right guess that was being checked while the limit filled', async () => {
    const { throttle } = hufu.server.core;
    const guess = { subject: 'user:slow', address: address(1), homeAddresses: async () => [] };
    const slow = throttle.guard(guess, async () => {
      for (let count = 0; count < 10; count++) await throttle.guard(guess, async () => 'wrong');
      return 'right';
    });
    expect(await outcome(slow)).toBe(LIMITED);
  });

  it('allows 100 failures an address, and 100 a user', async () => {
    const { throttle } = hufu.server.core;
    const fail = (subject, from) =>
      throttle.guard({ subject, address: from, homeAddresses: async () => [] }, async () => 'wrong');
    const numbers = Array.from({ length: 101 }, (_, number) => number);
    expect((await inTurn(numbers, (number) => fail(`user:${number}`, address(200)))).indexOf(LIMITED)).toBe(100);
    expect((await inTurn(numbers, (number) => fail('user:popular', address(number)))).indexOf(LIMITED)).toBe(100);
  });
});
