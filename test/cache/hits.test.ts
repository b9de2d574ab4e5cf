import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createClient, Policy } from '../../src/client/index.js';
import { isHit, untilKept } from '../support/caching.js';
import { connect } from '../support/grpc.js';
import { outcome, startHufu, untilTheEnd, useHufu } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { createHolder, createPerson } from '../support/people.js';
import { eventually } from '../support/waiting.js';

const hufu = useHufu({ demoUsers: false });
const requestOf = ({ tokens }, more = {}) => ({ token: tokens.accessToken, ...more });

const startOwn = (env) => untilTheEnd(startHufu({ env, demoUsers: false }));

/** A client that holds a lease, and whose server gives terms. */
async function cachingClient(server = hufu, cache = true) {
  const client = connect({ target: server.target, cache });
  await untilKept(client, requestOf(await createPerson(server)));
  return client;
}

describe('an answer from memory', () => {
  it("equals the server's, and costs no call", async () => {
    const request = requestOf(await createHolder(hufu, 'orders:read'));
    const client = await cachingClient();
    const calls = async () => (await scrape(hufu.server)).sum('hufu_grpc_requests_total', { method: 'Verify' });
    const expected = await hufu.client.verify(request);
    await eventually(async () => {
      const before = await calls();
      expect(await client.verify(request)).toStrictEqual(expected);
      return (await calls()) === before;
    });
  });

  it('judges a permission as the server does', async () => {
    const people = [await createHolder(hufu, 'orders:read'), await createPerson(hufu, { roles: ['super_admin'] })];
    const client = await cachingClient();
    for (const person of people) {
      await untilKept(client, requestOf(person));
      for (const requiredPermission of ['orders:read', ' orders:read ', 'Orders:Read', 'unheard:of', ' ', '']) {
        const request = requestOf(person, { requiredPermission });
        expect(await outcome(client.verify(request))).toBe(await outcome(hufu.client.verify(request)));
      }
    }
  });

  it('cannot be altered by whoever got it before', async () => {
    const request = requestOf(await createHolder(hufu, 'orders:read'));
    const client = await cachingClient();
    const expected = await hufu.client.verify(request);
    const spoil = ({ principal, claims }) => {
      principal.roles.push('super_admin');
      principal.permissions.push('orders:write');
      principal.userId = claims.sub = claims.data.id = 'other';
    };
    await eventually(async () => {
      spoil(await client.verify(request));
      return isHit(client, request);
    });
    spoil(await client.verify(request));
    expect(await client.verify(request)).toEqual(expected);
  });

  it('is given for no other token that ends alike', async () => {
    const { token } = requestOf(await createPerson(hufu));
    const client = await cachingClient();
    await untilKept(client, { token });
    expect(await outcome(client.verify({ token: `x${token.slice(1)}` }))).toBe('TOKEN_INVALID');
  });

  it('is given to no other device', async () => {
    const device = { platform: 'iOS', fingerprint: 'phone' };
    const person = await createPerson(hufu, {}, { policy: Policy.DEVICE, device });
    const client = await cachingClient();
    const from = async (other) => {
      await untilKept(client, requestOf(person, { device }));
      return outcome(client.verify(requestOf(person, { device: other })));
    };
    expect(await from({ ...device, fingerprint: 'other' })).toBe('DEVICE_MISMATCH');
    expect(await from({ ...device, platform: 'Web' })).toBe('DEVICE_MISMATCH');
    expect(await from(undefined)).toBe('DEVICE_REQUIRED');
  });

  it('is given to another address, unless HUFU_BIND_IP is set', async () => {
    const bound = await startOwn({ HUFU_BIND_IP: 'true' });
    for (const [server, expected] of [
      [hufu, 'OK'],
      [bound, 'DEVICE_MISMATCH'],
    ]) {
      const device = { ip: '192.0.2.1' };
      const person = await createPerson(server, {}, { device });
      const client = connect({ target: server.target, cache: true });
      await untilKept(client, requestOf(person, { device }));
      expect(await outcome(client.verify(requestOf(person, { device: { ip: '192.0.2.2' } })))).toBe(expected);
    }
  });

  it('is given to no mistaken request, aborted call or closed client', async () => {
    const request = requestOf(await createPerson(hufu));
    const client = await cachingClient();
    await untilKept(client, request);
    expect(await outcome(client.verify({ ...request, permission: 'orders:read' }))).toBe('INVALID_ARGUMENT');
    expect(await outcome(client.verify(request, { signal: AbortSignal.abort() }))).toBe('UNAVAILABLE');
    client.close();
    expect(await outcome(client.verify(request))).toBe('UNAVAILABLE');
  });

  it('is not given after the machine was suspended, or once its time is up', async () => {
    const request = requestOf(await createPerson(hufu));
    const client = await cachingClient();
    const wallClock = Date.now;
    let leap = 0;
    const stub = vi.spyOn(Date, 'now').mockImplementation(() => wallClock() + leap);
    onTestFinished(() => stub.mockRestore());

    await untilKept(client, request);
    leap += 401;
    expect(await isHit(client, request)).toBe(false);
    await untilKept(client, request);
    leap += 30_000;
    await untilKept(client, requestOf(await createPerson(hufu)));
    expect(await isHit(client, request)).toBe(false);
  });

  it('is kept for the most recently used tokens only', async () => {
    const [first, second, third] = (await Promise.all([1, 2, 3].map(() => createPerson(hufu)))).map((person) =>
      requestOf(person),
    );
    const client = await cachingClient(hufu, { maxTokens: 2 });
    for (const request of [first, second, third]) await untilKept(client, request);
    expect(await isHit(client, first)).toBe(false);
  });

  it("survives another user's logout", async () => {
    const [stays, leaves] = [requestOf(await createPerson(hufu)), requestOf(await createPerson(hufu))];
    const client = await cachingClient();
    await untilKept(client, stays);
    await hufu.client.logout(leaves);
    await untilKept(client, requestOf(await createPerson(hufu)));
    expect(await isHit(client, stays)).toBe(true);
  });

  it('is never given without terms that allow it', async () => {
    const strict = requestOf(await createPerson(hufu, {}, { policy: Policy.STRICT_PAIR }));
    const client = await cachingClient();
    await client.verify(strict);
    expect(await isHit(client, strict)).toBe(false);
  });
});

describe('the cache option', () => {
  it.each(['false', 1, null, { max: 5 }, { maxTokens: 0 }, { maxTokens: '10' }, { maxTokens: 1e9 }])(
    'refuses %j',
    (cache) => expect(() => createClient({ target: hufu.target, cache })).toThrow(/^cache.* must be/),
  );

  it('takes no lease for tokens that are refused or may not be kept', async () => {
    const own = await startOwn({});
    const strict = requestOf(await createPerson(own, {}, { policy: Policy.STRICT_PAIR }));
    const client = connect({ target: own.target, cache: true });
    await own.client.pollRevocations({ withoutLease: true });
    expect(await outcome(client.verify({ token: 'made-up' }))).toBe('TOKEN_INVALID');
    await client.verify(strict);
    await own.client.pollRevocations({ withoutLease: true });
    expect((await scrape(own.server)).sum('hufu_leases_in_use')).toBe(0);
    expect(own.logs.filter(({ method }) => method === 'PollRevocations')).toHaveLength(2);
  });

  it('lets the gateway answer /auth/check from memory, until a logout has responded', async () => {
    const own = await startOwn({ HUFU_VERIFY_CACHE: 'true' });
    const { token } = requestOf(await createPerson(own));
    const check = () => fetch(`${own.url}/auth/check`, { headers: { Authorization: `Bearer ${token}` } });
    const calls = () => own.logs.filter(({ method }) => method === 'Verify').length;
    await eventually(async () => {
      const before = calls();
      return (await check()).ok && calls() === before;
    });
    await own.client.logout({ token });
    expect((await check()).status).toBe(401);
  });
});
