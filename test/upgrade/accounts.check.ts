import { expect, it } from 'vitest';
import { useShared } from '../faults/support/fleet.js';
import { PASSWORD } from '../support/credentials.js';
import { describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

const SETTINGS = { HUFU_PHONE_REGION: 'GB', HUFU_NEW_USER_IDS: 'uuid', HUFU_USER_ID_CLAIM: 'userId' };

describeOn(['Postgres and Redis'], "the release serves the users and tokens of today's code", (store) => {
  const shared = useShared(async (resources) => {
    const installation = await install(resources, store, { env: SETTINGS });
    const old = await installation.serve(release);
    await installation.migrate(today);
    return { old, server: await installation.serve(today) };
  });

  it.each([
    ['phone', '07700 900001'],
    ['phone', '+44 (0)7700 900002'],
    ['phone', '+86 139 0000 0003'],
    ['email', 'Ada@Bücher.test'],
    ['email', 'bo@xn--bcher-kva.test'],
  ])('signs in the %s %s as it was given', async (field, account) => {
    const { id } = await shared.server.createUser({ [field]: account });
    expect((await shared.old.client.login({ account, password: PASSWORD })).user.id).toBe(id);
  });

  it('verifies and refreshes a token that has the id claim', async () => {
    const { old, server } = shared;
    const session = await server.signIn(await server.createUser(), 'SLIDING');
    expect((await old.verify(session)).principal.sessionId).toBe(session.id);
    expect((await server.verify(await old.refresh(session))).principal.sessionId).toBe(session.id);
  });
});
