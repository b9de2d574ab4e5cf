import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createClient, Policy } from '../../src/client/index.js';
import { Resources } from '../../src/runtime/lifecycle.js';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { outcome } from '../support/hufu.js';
import { startProcess } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';

const device = { platform: 'Web', fingerprint: 'fp-1' };
const range = (length) => [...Array(length).keys()];

describe.skipIf(lacks('postgres', 'redis')).each([
  ['redis', 1000],
  ['postgres', 200],
])('two server processes on the %s store', (store, races) => {
  const resources = new Resources();
  let replicas = [];
  let count = 0;

  beforeAll(async () => {
    const stores = await startStores(store);
    resources.defer(stores.stop);
    replicas = await Promise.all(
      range(2).map(async () => {
        const server = await startProcess('serve', { ...stores.env, LOG_LEVEL: 'info' });
        const client = createClient({ target: server.target, apiKey: API_KEY, timeout: 30_000 });
        resources.defer(server.stop);
        resources.defer(client.close);
        return client;
      }),
    );
  });
  afterAll(() => resources.release());

  const createUser = async (password = '') =>
    (await replicas[0].admin.createUser({ username: `user${++count}`, password })).user;
  const verifyOnBoth = (tokens) =>
    Promise.all(replicas.map((each) => outcome(each.verify({ token: tokens.accessToken, device }))));

  async function signIn(user, policy) {
    const { tokens } = await replicas[0].login({ trustedUserId: user.id, policy, device });
    return { tokens, request: { token: tokens.refreshToken || tokens.accessToken, userId: user.id, device } };
  }

  it.each(['SLIDING', 'DEVICE', 'PAIR'])('give 50 racing %s refreshes the same tokens', async (name) => {
    const { request } = await signIn(await createUser(), Policy[name]);
    const answers = await Promise.all(range(50).map((index) => replicas[index % 2].refresh(request)));
    expect(new Set(answers.map(({ tokens }) => tokens.accessToken + tokens.refreshToken)).size).toBe(1);
    expect(await verifyOnBoth(answers[0].tokens)).toEqual(['OK', 'OK']);
  });

  it('let one of 50 racing strict refreshes through, and the session lives', async () => {
    const { request } = await signIn(await createUser(), Policy.STRICT_PAIR);
    const answers = await Promise.all(
      range(50).map((index) => replicas[index % 2].refresh(request).catch((error) => error)),
    );
    expect(answers.filter(({ reason }) => reason === 'TOKEN_SUPERSEDED')).toHaveLength(49);
    expect(await verifyOnBoth(answers.find(({ tokens }) => tokens).tokens)).toEqual(['OK', 'OK']);
  });

  it(`verify no token after any of ${races} races of refresh against force logout`, async () => {
    const policies = [Policy.SLIDING, Policy.DEVICE, Policy.PAIR, Policy.STRICT_PAIR];
    const [winners, afterwards] = [new Set(), new Set()];

    async function race(user, round) {
      const { tokens, request } = await signIn(user, policies[round % 4]);
      // Read-only calls give one side or the other a head start of varying length.
      const after = async (steps, replica, call) => {
        for (const _ of range(Math.max(0, steps))) await replica.keys.getJwks();
        return call(replica);
      };
      const lead = (round % 7) - 2;
      const [refreshed] = await Promise.all([
        after(lead, replicas[round % 2], (replica) => replica.refresh(request).catch((error) => error)),
        after(-lead, replicas[(round + 1) % 2], (replica) => replica.forceLogout({ userId: user.id })),
      ]);
      winners.add(refreshed.reason ?? 'OK');
      for (const each of [tokens, refreshed.tokens].filter(Boolean)) {
        for (const reason of await verifyOnBoth(each)) afterwards.add(reason);
      }
      afterwards.add(
        await outcome(replicas[0].refresh({ ...request, token: refreshed.tokens?.refreshToken || request.token })),
      );
    }

    await Promise.all(
      range(8).map(async () => {
        const user = await createUser();
        for (const round of range(races / 8)) await race(user, round);
      }),
    );
    expect([...afterwards]).toEqual(['SESSION_FORCED_OUT']);
    expect([...winners].sort()).toEqual(['OK', 'SESSION_FORCED_OUT']);
  }, 180_000);

  it('leave no session from a login that races with a disable', async () => {
    const user = await createUser(PASSWORD);
    for (const round of range(20)) {
      const credentials = round % 2 ? { trustedUserId: user.id } : { account: user.account, password: PASSWORD };
      await Promise.all([
        outcome(replicas[0].login(credentials)),
        replicas[1].admin.updateUser({ userId: user.id, enabled: false }),
      ]);
      expect((await replicas[0].admin.listSessions({ filter: { userId: user.id } })).sessions).toEqual([]);
      await replicas[1].admin.updateUser({ userId: user.id, enabled: true });
    }
  });
});
