import { execFileSync } from 'node:child_process';
import { ServerCredentials, status } from '@grpc/grpc-js';
import { describe, expect, it } from 'vitest';
import { HufuError, LogoutScope, Policy } from '../../src/client/index.js';
import { connect, connectToNothing, metadataOf, startStandIn } from '../support/grpc.js';
import { findProgram } from '../support/host.js';
import { outcome } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

const timeout = 30_000;
const never = () => new Promise(() => {});
/** What a proxy gives when its connection to the server breaks: a status without a reason. */
const cutOff = () => Promise.reject({ code: status.UNAVAILABLE, details: 'connection reset' });
const refuse = (code, reason) => () => Promise.reject({ code, metadata: metadataOf({ 'hufu-reason': reason }) });

describe('a call that gets no verdict', () => {
  it('is UNAVAILABLE when nothing listens', async () => {
    const client = await connectToNothing();
    const error = await client.verify({ token: 't' }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(HufuError);
    expect(error).toMatchObject({ reason: 'UNAVAILABLE', retryAfter: 1 });
    expect(await client.isReady(50)).toBe(false);
  });

  it('is UNAVAILABLE even when a proxy calls it UNAUTHENTICATED', async () => {
    const { target } = await startStandIn(() => Promise.reject({ code: status.UNAUTHENTICATED }));
    expect(await outcome(connect({ target, timeout }).verify({ token: 't' }))).toBe('UNAVAILABLE');
  });

  it("ends at the client's deadline, or at its own", async () => {
    const { target } = await startStandIn(never);
    const failure = { reason: 'UNAVAILABLE', cause: { code: status.DEADLINE_EXCEEDED } };
    await expect(connect({ target, timeout: 50 }).verify({ token: 't' })).rejects.toMatchObject(failure);
    await expect(connect({ target, timeout: 600_000 }).verify({}, { timeout: 50 })).rejects.toMatchObject(failure);
  });
});

it('gives a verification under 2 seconds by default, and a login 10', async () => {
  const { target, calls } = await startStandIn();
  const client = connect({ target });
  await client.isReady(timeout);
  await client.verify();
  expect(calls[0].deadline - Date.now()).toBeLessThan(2000);
  const before = Date.now();
  await client.login();
  expect(calls[1].deadline - before).toBeGreaterThan(9000);
  expect(calls[1].deadline - Date.now()).toBeLessThan(10_100);
});

it('blames a value of the wrong type on the caller, not on an outage', async () => {
  const { target, calls } = await startStandIn();
  expect([await outcome(connect({ target, timeout }).login({ policy: 'PAIR' })), calls]).toEqual([
    'INVALID_ARGUMENT',
    [],
  ]);
});

it('judges a reason from a later release by its status', async () => {
  const { target } = await startStandIn(refuse(status.RESOURCE_EXHAUSTED, 'QUOTA_SPENT'));
  expect(await outcome(connect({ target, timeout }).login())).toBe('RATE_LIMITED');
});

describe('after a broken connection', () => {
  it.each([
    ['verify', {}, true],
    ['forceLogout', {}, true],
    ['refresh', { policy: Policy.PAIR }, true],
    ['refresh', { policy: Policy.SLIDING }, true],
    ['refresh', { policy: Policy.DEVICE }, true],
    ['refresh', { policy: Policy.STRICT_PAIR }, false],
    ['refresh', {}, false],
    ['logout', {}, true],
    ['logout', { scope: LogoutScope.THIS }, true],
    ['logout', { scope: LogoutScope.ALL }, false],
    ['login', {}, false],
  ])('%s %o is sent again: %s', async (method, request, again) => {
    const { target, calls } = await startStandIn((count) => (count === 1 ? cutOff() : {}));
    const result = await outcome(connect({ target, timeout })[method](request));
    expect([result, calls.length]).toEqual(again ? ['OK', 2] : ['UNAVAILABLE', 1]);
  });

  it('a call is tried three times at most', async () => {
    const { target, calls } = await startStandIn(cutOff);
    expect([await outcome(connect({ target, timeout }).verify()), calls.length]).toEqual(['UNAVAILABLE', 3]);
  });
});

it('adds no load to a server that itself answers UNAVAILABLE', async () => {
  const { target, calls } = await startStandIn(refuse(status.UNAVAILABLE, 'UNAVAILABLE'));
  expect([await outcome(connect({ target, timeout }).verify()), calls.length]).toEqual(['UNAVAILABLE', 1]);
});

it('uses every address of a target in turn, and goes on when one is lost', async () => {
  const [one, two] = [await startStandIn(), await startStandIn()];
  const client = connect({ target: `ipv4:${one.target},${two.target}`, timeout });
  await eventually(async () => (await client.verify()) && one.calls.length > 0 && two.calls.length > 0);
  const verifyTenTimes = async () => {
    one.calls.length = 0;
    two.calls.length = 0;
    for (let count = 0; count < 10; count++) await client.verify();
    return [one.calls.length, two.calls.length];
  };
  expect(await verifyTenTimes()).toEqual([5, 5]);
  one.server.forceShutdown();
  expect(await verifyTenTimes()).toEqual([0, 10]);
});

it("never lends its API key to a call that is made for a user, even if the user's token is missing", async () => {
  const { target, calls } = await startStandIn();
  const client = connect({ target, apiKey: 'key', timeout });
  for (const options of [{}, { accessToken: 't' }, { accessToken: '' }, { accessToken: undefined }]) {
    await client.forceLogout({}, options);
  }
  expect(calls.map(({ metadata }) => metadata['x-api-key'])).toEqual(['key', undefined, undefined, undefined]);
  expect(calls[1].metadata.authorization).toBe('Bearer t');
});

it.skipIf(lacks('openssl'))('speaks mutual TLS, and only to a server that it trusts', async () => {
  const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=hufu.test -keyout - -out -';
  const pem = execFileSync(findProgram('openssl'), args.split(' '), { stdio: 'pipe' });
  const credentials = ServerCredentials.createSsl(pem, [{ private_key: pem, cert_chain: pem }], true);
  const { target } = await startStandIn(undefined, credentials);
  const tls = { ca: pem.toString(), cert: pem, key: pem, serverName: 'hufu.test' };
  const attempt = (change) => outcome(connect({ target, tls: { ...tls, ...change }, timeout }).login());

  expect(await attempt({})).toBe('OK');
  expect(await attempt({ ca: undefined })).toBe('UNAVAILABLE');
  expect(await attempt({ serverName: 'other.test' })).toBe('UNAVAILABLE');
  expect(await attempt({ cert: undefined, key: undefined })).toBe('UNAVAILABLE');
});
