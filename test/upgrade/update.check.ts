import { expect, it } from 'vitest';
import { useShared } from '../faults/support/fleet.js';
import { DIGEST, HASH, PHP } from '../import/fixtures.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome } from '../support/hufu.js';
import { describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

describeOn(['Postgres'], 'an import that updates users', (store) => {
  const shared = useShared(async (resources) => {
    const installation = await install(resources, store);
    const old = await installation.serve(release);
    const users = ['untouched', 'changed'].map((username) => ({ username, passwordHash: DIGEST.hash }));
    await old.client.admin.importUsers({ users });
    await installation.migrate(today);
    return { old, server: await installation.serve(today) };
  });
  const login = (account, password) => outcome(shared.server.client.login({ account, password }));
  const update = (username) =>
    shared.server.client.admin.importUsers({
      users: [{ username, passwordHash: HASH }],
      updateFields: ['password_hash'],
    });

  it('replaces a password that the release imported', async () => {
    await update('untouched');
    expect(await login('untouched', PHP.bcrypt.password)).toBe('OK');
  });

  it("keeps one that was changed on the release, after today's code had noted its origin", async () => {
    const { user } = await shared.server.client.login({ account: 'changed', password: DIGEST.password });
    await shared.old.client.admin.updateUser({ userId: user.id, password: PASSWORD });
    expect((await update('changed')).updates.keptPasswordCount).toBe(1);
    expect(await login('changed', PASSWORD)).toBe('OK');
  });
});
