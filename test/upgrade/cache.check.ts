import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { CACHING_GATEWAY, checkAt } from '../faults/support/caching-gateway.js';
import { useShared } from '../faults/support/fleet.js';
import { isHit, untilKept } from '../support/caching.js';
import { outcome } from '../support/hufu.js';
import { eventually } from '../support/waiting.js';
import { describeOn, install, SHARED_STORES } from './support/installation.js';
import { release, today } from './support/versions.js';

/** Well under the 30 s after which a cache would ask again by itself. */
const SOON = 10_000;

async function signIn(server) {
  const { accessToken: token, device } = await server.signIn(await server.createUser({ password: '' }));
  return { token, device };
}

// These follow one installation, in order. Its caller and gateway are never restarted.
describeOn(SHARED_STORES, "today's caching caller and gateway", (store) => {
  const fleet = useShared(async (resources) => {
    const installation = await install(resources, store);
    const server = await installation.serve(release);
    const gateway = await installation.gateway(today, server, CACHING_GATEWAY);
    const caller = installation.connect(today, server.target, { cache: true });
    return { ...installation, server, caller, check: checkAt(gateway.url) };
  });

  const hits = async (request) => [await isHit(fleet.caller, request), (await fleet.check(request)).fromMemory];
  const verdicts = (request) => Promise.all([fleet.caller.verify(request), fleet.check(request)].map(outcome));
  const untilBothKeep = (request) => eventually(async () => (await hits(request)).every(Boolean), 'both to keep it');

  async function replaceServer(version) {
    await fleet.server.stop();
    await fleet.migrate(version);
    fleet.server = await fleet.serve(version, fleet.server.port);
  }

  async function expectLogoutToHold(request) {
    const { ended } = await fleet.caller.watch(request);
    await fleet.server.client.logout({ token: request.token });
    expect(await verdicts(request)).toEqual(['SESSION_ENDED', 'SESSION_ENDED']);
    expect(await eventually(() => ended.reason?.reason, 'the watch to end', SOON)).toBe('SESSION_ENDED');
  }

  async function expectNothingKept(request) {
    await eventually(
      async () => (await verdicts(request)).every((reason) => reason === 'OK'),
      'the server to be found',
    );
    for (let round = 0; round < 5; round++) {
      await sleep(100);
      expect(await hits(request)).toEqual([false, false]);
    }
  }

  it("keep nothing that the release's server says, and a logout holds and ends a watch", async () => {
    const request = await signIn(fleet.server);
    await expectNothingKept(request);
    await expectLogoutToHold(request);
  });

  it('begin to answer from memory after the upgrade, and a logout still holds', async () => {
    const request = await signIn(fleet.server);
    await replaceServer(today);
    await untilBothKeep(request);
    await expectLogoutToHold(request);
  });

  // This is why the cache may be turned on only when every server has been upgraded.
  it("are not waited for by a server of the release, which runs beside today's", async () => {
    const old = await fleet.serve(release);
    const [request, later] = [await signIn(old), await signIn(old)];
    await untilBothKeep(request);
    await old.client.logout({ token: request.token });
    await old.stop();
    await untilKept(fleet.caller, later);

    // The release journals a logout only if the sessions are in Redis.
    if (fleet.redis) await expect.poll(() => verdicts(request), { timeout: SOON }).not.toContain('OK');
    else await untilBothKeep(request);
  });

  it('stop answering from memory after a rollback of every server, and a logout holds', async () => {
    const request = await signIn(fleet.server);
    await untilBothKeep(request);
    await replaceServer(release);
    await expectNothingKept(request);
    await expectLogoutToHold(request);
  });
});
