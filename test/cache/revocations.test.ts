import { sql } from 'kysely';
import { expect, it, onTestFinished } from 'vitest';
import { RPCS } from '../../src/protocol/rpcs.js';
import { MINUTE } from '../../src/runtime/clock.js';
import { rawCaller } from '../support/caching.js';
import { useHufu } from '../support/hufu.js';
import { accessOf, createSubject } from '../support/revocations.js';
import { shortcuts } from '../support/shortcuts.js';
import { BEST_STORE, describeStores } from '../support/stores.js';
import { createTiming } from '../support/timing.js';
import { HTTP_ROUTES, ROUTES, SETTINGS } from './routes.js';

/** These make every caller forget everything. */
const isWholesale = ({ name }) => /every|from a role/.test(name);

describeStores('a lease', (store) => {
  const timing = createTiming();
  const hufu = useHufu({ store, timing, demoUsers: false, env: SETTINGS });
  const rpcsThatWaited = new Set();

  /** Takes a lease as a caller does, and stops the time. */
  async function takeLease({ poll }) {
    timing.advance(MINUTE);
    const lease = await poll();
    // The record that leases are in use expires by Postgres's clock, which does not stop.
    await sql`update listeners set expires_at = 'infinity'`.execute(hufu.server.core.database.db);
    timing.hold();
    onTestFinished(timing.release);
    return lease;
  }

  for (const route of [...ROUTES, ...(store === BEST_STORE ? HTTP_ROUTES : [])]) {
    it(`is outwaited by ${route.name}, which a poll reports meanwhile`, async () => {
      const server = { client: hufu.root, http: hufu.http, clock: hufu.clock, timing, ...shortcuts(hufu.root) };
      const subject = await createSubject(server, route);
      await route.prepare?.(server, subject, hufu.clock);
      const caller = rawCaller(hufu);
      const { cursor, leaseMs } = await takeLease(caller);
      const { userTag } = await caller.termsOf(subject.session);

      const response = route.revoke(server, subject, hufu.clock).then(() => 'responded');
      const orResponse = (step) => Promise.race([response, step.then(() => 'waiting')]);
      expect(await orResponse(timing.holds(route.waits ?? 1))).toBe('waiting');

      // A caller that renews its lease now learns of the revocation.
      const { forgetEverything, changes } = await caller.poll({ cursor });
      if (isWholesale(route)) expect(forgetEverything).toBe(true);
      else expect(changes.map((change) => change.userTag)).toContain(userTag);

      // One that is cut off trusts its cache until now. A response would overtake a call that is sent after it.
      timing.advance(leaseMs);
      expect(await orResponse(hufu.http.get('/auth/check', { Authorization: 'Bearer x' }))).toBe('waiting');

      const logged = hufu.logs.length;
      timing.release();
      await response;
      rpcsThatWaited.add(hufu.logs.slice(logged).find(({ msg }) => msg === 'rpc').method);
      expect(await accessOf(server, subject)).toBe(route.reason);
    });
  }

  it('has been outwaited above by every RPC that always revokes', () => {
    const revoking = Object.keys(RPCS).filter((name) => RPCS[name].revokes);
    expect(revoking.filter((name) => !rpcsThatWaited.has(name))).toEqual([]);
  });
});
