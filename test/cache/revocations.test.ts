import { expect, it } from 'vitest';
import { LogoutScope, Policy } from '../../src/client/index.js';
import { startRelay } from '../faults/support/relay.js';
import { isHit, untilKept } from '../support/caching.js';
import { connect } from '../support/grpc.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createSubject, PERMISSION, REVOCATIONS } from '../support/revocations.js';
import { shortcuts } from '../support/shortcuts.js';
import { describeStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

/** Sends a call twice, and resolves with whichever responds first. The second is sent once the first has taken effect. */
const repeated = (send) => async (server, subject) => {
  const first = outcome(send(server, subject));
  await eventually(() => outcome(server.verify(subject.session)).then((reason) => reason !== 'OK'));
  await Promise.race([first, outcome(send(server, subject))]);
};

const ROUTES = [
  // A replay needs a grace of 0 there, under which nothing is kept.
  ...REVOCATIONS.filter(({ name }) => name !== 'a replayed refresh token'),
  {
    name: 'a replayed refresh token',
    async prepare(server, subject, clock) {
      subject.retired = subject.session;
      subject.session = await server.refresh(subject.retired);
      await server.verify(subject.session);
      clock.advance('31s');
    },
    async revoke(server, { retired }) {
      expect(await outcome(server.refresh(retired))).toBe('TOKEN_REUSED');
    },
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a strict refresh of a PAIR session',
    revoke: (server, { session }) => server.refresh({ ...session, policy: Policy.STRICT_PAIR }),
    reason: 'TOKEN_SUPERSEDED',
    spares: true,
  },
  {
    name: 'a flood of refreshes that merges its grace period with an older one',
    async prepare(server, subject, clock) {
      subject.session = await server.refresh(subject.session);
      clock.advance('20s');
    },
    async revoke(server, subject, clock) {
      let latest = subject.session;
      for (let count = 0; count < 16; count++) latest = await server.refresh(latest);
      clock.advance('11s');
    },
    reason: 'TOKEN_SUPERSEDED',
    spares: true,
  },
  {
    name: 'an import that disables the user',
    revoke: ({ client }, { user: { id, username } }) =>
      client.admin.importUsers({ users: [{ id, username, disabled: true }], updateFields: ['disabled'] }),
    reason: 'SESSION_FORCED_OUT',
  },
  {
    name: 'a logout that finds nothing, while the first is waiting',
    revoke: repeated(({ client }, { session }) => client.logout({ token: session.accessToken })),
    reason: 'SESSION_ENDED',
    spares: true,
  },
  {
    name: 'a logout of all sessions that fails, while the first is waiting',
    revoke: repeated(({ client }, { other }) => client.logout({ token: other.accessToken, scope: LogoutScope.ALL })),
    reason: 'SESSION_ENDED',
  },
  {
    name: 'a delete that finds nobody, while the first is waiting',
    revoke: repeated(({ client }, { user }) => client.admin.deleteUser({ userId: user.id })),
    reason: 'SESSION_FORCED_OUT',
  },
  {
    name: "an end of everyone's sessions, in pages",
    async revoke({ client }) {
      let pageToken = '';
      do pageToken = (await client.admin.endSessions({ all: true, pageSize: 1, pageToken })).nextPageToken;
      while (pageToken);
    },
    reason: 'SESSION_FORCED_OUT',
  },
];

/** These make every caller forget everything, or move the clock, which would hide a fault in the others. */
const isWholesale = ({ name }) => /every|from a role|flood/.test(name);

const requestFor = ({ accessToken, device }) => ({ token: accessToken, device, requiredPermission: PERMISSION });

describeStores('a token that callers have kept', (store) => {
  const hufu = useHufu({ store, demoUsers: false });

  /**
   * Revokes by each route at once, under two callers: one that hears of it, and one that is cut off just before and
   * still holds its lease. It gives what each says once the route has responded.
   */
  async function revokeBy(routes) {
    const server = { client: hufu.root, clock: hufu.clock, ...shortcuts(hufu.root) };
    const subjects = [];
    for (const route of routes) {
      subjects.push(await createSubject(server, route));
      await route.prepare?.(server, subjects.at(-1), hufu.clock);
    }
    const relay = await startRelay(hufu.server.port);
    const hearing = connect({ target: hufu.target, cache: true });
    const cutOff = connect({ target: `127.0.0.1:${relay.port}`, cache: true });
    const requests = subjects.map(({ session }) => requestFor(session));
    const allHit = (caller) => Promise.all(requests.map((request) => isHit(caller, request)));
    await eventually(async () => (await Promise.all([hearing, cutOff].map(allHit))).flat().every(Boolean), 'hits');

    relay.partition();
    return Promise.all(
      routes.map(async ({ name, revoke, spares }, place) => {
        await revoke(server, subjects[place], hufu.clock);
        const ask = (caller, options) => outcome(caller.verify(requests[place], options));
        const [atOnce, whenCutOff] = await Promise.all([ask(hearing), ask(cutOff, { timeout: 20 })]);
        const { accessToken: token, device } = subjects[place].other;
        if (spares) await untilKept(hearing, { token, device });
        return { name, atOnce, whenCutOff, later: await ask(hearing) };
      }),
    );
  }

  const refusals = (routes) =>
    routes.map(({ name, reason }) => ({ name, atOnce: reason, whenCutOff: 'UNAVAILABLE', later: reason }));

  it('is refused as soon as any revocation of one user has responded, whether or not they have heard of it', async () => {
    const routes = ROUTES.filter((route) => !isWholesale(route));
    expect(await revokeBy(routes)).toEqual(refusals(routes));
  });

  it.each(ROUTES.filter(isWholesale))('is refused as soon as $name has responded', async (route) => {
    expect(await revokeBy([route])).toEqual(refusals([route]));
  });
});
