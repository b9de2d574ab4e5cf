import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { useShared } from '../faults/support/fleet.js';
import { PASSWORD } from '../support/credentials.js';
import { totpAt } from '../support/second-factor.js';
import { describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

/** With the values that a file format has to quote or escape. Each `n` gives other users. */
const usersFor = (n) => [
  { id: `1${n}`, username: `lin${n}`, email: `lin${n}@example.com`, phone: `+861380000000${n}`, nickname: '小林' },
  { id: `2${n}`, nickname: 'a, "b"; c\\d', avatar: '/a.png?b=1,2', roles: ['editor', 'super_admin'] },
  // Two spellings of one phone, which the release took for two.
  { id: `3${n}`, phone: `+44770090000${n}` },
  { id: `4${n}`, phone: `0044770090000${n}` },
  { id: `00${n}`, nickname: '=1+1', enabled: false },
  { id: `9b2f6c1e-5d0a-4f3b-8c7d-2e1a0b9c8d7${n}`, password: '' },
];

describeOn(['Postgres'], "today's code imports the release's export", (store) => {
  const shared = useShared(async (resources) => {
    const source = await install(resources, store);
    const destination = await install(resources, store, { installer: today });
    const old = await source.serve(release);
    await old.client.admin.createRole({ key: 'editor' });
    return { folder: source.folder, old, server: await destination.serve(today) };
  });

  // An import skips the users who exist, so each format brings some of its own.
  for (const [n, format] of ['csv', 'tsv', 'jsonl'].entries()) {
    it(`from a .${format} file, with nothing lost`, async () => {
      const { folder, old, server } = shared;
      for (const { enabled, ...user } of usersFor(n)) {
        await old.createUser(user);
        await old.client.admin.updateUser({ userId: user.id, enabled });
      }
      const file = join(folder, `users.${format}`);
      await old.admin(release, 'users', 'export', file);
      await server.admin(today, 'users', 'import', file);

      const { users } = await old.client.admin.exportUsers();
      expect((await server.client.admin.exportUsers()).users).toMatchObject(users);
      expect((await server.client.login({ account: `lin${n}`, password: PASSWORD })).user.nickname).toBe('小林');
    });
  }
});

describeOn(['Postgres'], 'a second factor', (store) => {
  const shared = useShared(async (resources) => {
    const serve = async (version) => {
      const installation = await install(resources, store, { installer: version });
      return Object.assign(await installation.serve(version), { installation });
    };
    const [source, destination, old] = [await serve(today), await serve(today), await serve(release)];
    const { client, installation } = source;
    const user = await source.createUser({ username: 'lin' });
    const as = { accessToken: (await source.signIn(user)).accessToken };
    const { secret } = await client.account.enrollTotp({ password: PASSWORD }, as);
    const { recoveryCodes } = await client.account.confirmTotp({ otp: totpAt(secret, Date.now()) }, as);
    const file = join(installation.folder, 'users.csv');
    await source.admin(release, 'users', 'export', file);
    return { source, destination, old, file, recoveryCodes };
  });

  it("survives the release's export command", async () => {
    const { destination, file, recoveryCodes } = shared;
    await destination.admin(today, 'users', 'import', file);
    const login = (otp) => destination.client.login({ account: 'lin', password: PASSWORD, otp });
    await expect(login()).rejects.toMatchObject({ reason: 'SECOND_FACTOR_REQUIRED' });
    expect((await login(recoveryCodes[0])).user.hasSecondFactor).toBe(true);
  });

  it("stops the release's import command, and any import into the release's server", async () => {
    const { destination, old, file } = shared;
    const refusal = 'line 2: password is no known hash';
    await expect(destination.admin(release, 'users', 'import', file)).rejects.toThrow(refusal);
    await expect(old.admin(release, 'users', 'import', file)).rejects.toThrow(refusal);
    await expect(old.admin(today, 'users', 'import', file)).rejects.toThrow(refusal);
    expect((await old.client.admin.exportUsers()).users).toEqual([]);
  });

  it("is refused by the release's server before every kind of hash, and before none", async () => {
    const { source, old } = shared;
    const [{ passwordHash }] = (await source.client.admin.exportUsers()).users;
    const factor = passwordHash.slice(0, passwordHash.indexOf('$argon2id$'));
    const samples = JSON.parse(readFileSync(join(import.meta.dirname, '../formats/password-hashes-1.json'), 'utf8'));
    const hashes = ['!', 'ab'.repeat(32), ...samples.map(({ stored }) => stored)];
    const users = hashes.map((hash, at) => ({ username: `user${at}`, passwordHash: factor + hash }));
    const { problems } = await old.client.admin.importUsers({ users });
    expect(problems).toMatchObject(users.map((_, index) => ({ index, field: 'password_hash' })));
  });
});
