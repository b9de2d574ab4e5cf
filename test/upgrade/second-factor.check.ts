import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { CodePurpose } from '../../src/client/index.js';
import { useShared } from '../faults/support/fleet.js';
import { testResources } from '../faults/support/serve.js';
import { PASSWORD } from '../support/credentials.js';
import { bearer, createHttp } from '../support/http.js';
import { outcome } from '../support/hufu.js';
import { enrol } from '../support/revocations.js';
import { totpAt } from '../support/second-factor.js';
import { describeOn, install, SHARED_STORES } from './support/installation.js';
import { release, today } from './support/versions.js';

const NEW_PASSWORD = 'quince-estuary-beacon-4';

/** A user with a second factor, and the session that confirmed it. */
async function createEnrolled(server) {
  const user = await server.createUser();
  const session = await server.signIn(user);
  return { user, session, ...(await enrol(server, session)) };
}

const logIn = ({ client }, user, more = {}) => client.login({ account: user.username, password: PASSWORD, ...more });
const demandOf = ({ accessToken }) => ({ token: accessToken, requireSecondFactor: true });

describeOn(['a data folder', 'Postgres and Redis'], 'a second factor', (store) => {
  it('is not asked for after a rollback, and is again after the next upgrade', async () => {
    const installation = await install(testResources(), store);
    const key = () =>
      installation.env.HUFU_ENCRYPTION_KEY ??
      JSON.parse(readFileSync(join(installation.folder, '.hufu/hufu.json'), 'utf8')).encryptionKey;
    let server = await installation.serve(release);
    async function changeTo(version) {
      await server.stop();
      await installation.migrate(version);
      server = await installation.serve(version);
    }
    if (store === 'a data folder') expect(key()).toBeUndefined();

    await changeTo(today);
    const firstKey = key();
    expect(firstKey).toEqual(expect.any(String));
    const { user, secret, recoveryCodes } = await createEnrolled(server);

    await changeTo(release);
    const { tokens } = await logIn(server, user);

    await changeTo(today);
    expect(key()).toBe(firstKey);
    expect(await outcome(logIn(server, user))).toBe('SECOND_FACTOR_REQUIRED');
    // The step that confirmed the secret is used up, and the next one is accepted early.
    for (const otp of [totpAt(secret, Date.now() + 30_000), recoveryCodes[0]]) {
      expect(await outcome(server.client.verify(demandOf((await logIn(server, user, { otp })).tokens)))).toBe('OK');
    }
    // The session that the password alone opened lives on, and passes no demand.
    expect(await outcome(server.verify(tokens))).toBe('OK');
    expect(await outcome(server.client.verify(demandOf(tokens)))).toBe('SECOND_FACTOR_REQUIRED');
  });
});

describeOn(SHARED_STORES, "the release beside today's code", (store) => {
  const fleet = useShared(async (resources) => {
    const installation = await install(resources, store);
    const old = await installation.serve(release);
    await installation.migrate(today);
    return { ...installation, old, server: await installation.serve(today) };
  });

  const update = (user, fields) => fleet.old.client.admin.updateUser({ userId: user.id, ...fields });
  const CHANGES = {
    'a password that an administrator sets': (user) => update(user, { password: NEW_PASSWORD }),
    async 'a change of password'(user) {
      const { accessToken } = await fleet.old.signIn(user);
      const passwords = { oldPassword: PASSWORD, newPassword: NEW_PASSWORD };
      await fleet.old.client.account.changePassword(passwords, { accessToken });
    },
    'a change of e-mail address': (user) => update(user, { email: 'moved@example.com' }),
    'a change of phone': (user) => update(user, { phone: '13800000009' }),
    async 'a disable that is undone'(user) {
      for (const enabled of [false, true]) await update(user, { enabled });
    },
  };

  /** What a sign-in code and a password reset code get, if `change` comes after they were issued. */
  async function codesAfter(change) {
    const { client, createUser } = fleet.server;
    const user = await createUser();
    const issue = async (purpose) => {
      const { code } = await client.admin.issueCode({ userId: user.id, purpose });
      return { account: user.username, code };
    };
    const [signIn, reset] = [await issue(CodePurpose.SIGN_IN), await issue(CodePurpose.PASSWORD_RESET)];
    await change(user);
    return [
      await outcome(client.login(signIn)),
      await outcome(client.account.resetPassword({ ...reset, newPassword: NEW_PASSWORD })),
    ];
  }

  it.each(Object.keys(CHANGES))('voids one-time codes by %s', async (name) => {
    expect(await codesAfter(CHANGES[name])).toEqual(['CREDENTIALS_INVALID', 'CREDENTIALS_INVALID']);
  });

  it('voids no code by a change of nickname', async () => {
    expect(await codesAfter((user) => update(user, { nickname: 'edited' }))).toEqual(['OK', 'OK']);
  });

  it("erases a deleted user's codes", async () => {
    const { id: userId } = await fleet.server.createUser();
    await fleet.server.client.admin.issueCode({ userId, purpose: CodePurpose.SIGN_IN });
    await fleet.old.client.admin.deleteUser({ userId });
    expect(await fleet.sql('select digest from one_time_codes where user_id = $1', [userId])).toEqual([
      { digest: null },
    ]);
  });

  it('erases a second factor by a delete, and by no other change', async () => {
    const { user } = await createEnrolled(fleet.server);
    const factors = () => fleet.sql('select confirmed from second_factors where user_id = $1', [user.id]);
    await update(user, { password: NEW_PASSWORD, email: 'enrolled@example.com', enabled: false });
    expect(await factors()).toEqual([{ confirmed: true }]);
    await fleet.old.client.admin.deleteUser({ userId: user.id });
    expect(await factors()).toEqual([]);
  });

  it('drops the second factor from a session that it rewrites, which stays signed in', async () => {
    const { old, server } = fleet;
    const { session } = await createEnrolled(server);
    await old.verify(session);
    expect(await outcome(server.client.verify(demandOf(session)))).toBe('OK');

    const refreshed = await old.refresh(session);
    expect((await server.verify(refreshed)).principal).toMatchObject({ sessionId: session.id, secondFactor: false });
    expect(await outcome(server.client.verify(demandOf(refreshed)))).toBe('SECOND_FACTOR_REQUIRED');
  });

  it("passes no demand for a second factor that today's client or gateway sends it", async () => {
    const { session } = await createEnrolled(fleet.server);
    const request = demandOf(session);
    for (const cache of [false, true]) {
      const caller = fleet.connect(today, fleet.old.target, { cache });
      expect(await outcome(caller.verify({ token: request.token }))).toBe('OK');
      const { results } = await caller.batchVerify({ requests: [request] });
      expect([
        results[0].error?.reason,
        await outcome(caller.verify(request)),
        await outcome(caller.watch(request)),
        ...(await Promise.all([request, request].map((each) => outcome(caller.verify(each))))),
      ]).toEqual(Array(5).fill('SECOND_FACTOR_REQUIRED'));
    }
    const gateway = createHttp((await fleet.gateway(today, fleet.old)).url);
    expect((await gateway.get('/auth/check?second_factor=required', bearer(request.token))).status).toBe(403);
  });
});
