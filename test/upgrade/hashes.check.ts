import { expect, it } from 'vitest';
import { useShared } from '../faults/support/fleet.js';
import { sha256 } from '../import/fixtures.js';
import { hashNamed, PASSWORD } from '../import/hashes-vectors.js';
import { outcome } from '../support/hufu.js';
import { describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

describeOn(['Postgres'], "a hash that today's code imported", (store) => {
  const shared = useShared(async (resources) => {
    const installation = await install(resources, store);
    await installation.migrate(today);
    return { old: await installation.serve(release), server: await installation.serve(today) };
  });
  const login = ({ client }, account, password = PASSWORD) => outcome(client.login({ account, password }));

  it('signs in on the release if it is SHA-256 with a suffix', async () => {
    const users = [{ username: 'suffixed', passwordHash: sha256(`${PASSWORD}盐`) }];
    await shared.server.client.admin.importUsers({ users, sha256Suffix: '盐' });
    expect(await login(shared.old, 'suffixed')).toBe('OK');
  });

  const LATER_KINDS = ["Django's pbkdf2_sha256", "Django's md5", "Django's bcrypt_sha256", "WordPress's $wp$"];
  for (const [n, name] of LATER_KINDS.entries()) {
    it(`lets nobody in on the release if it is ${name}, until a login has replaced it`, async () => {
      const { old, server } = shared;
      const username = `later${n}`;
      await server.client.admin.importUsers({ users: [{ username, passwordHash: hashNamed(name) }] });
      expect(await login(old, username, 'guess')).not.toBe('OK');
      expect(await login(old, username)).not.toBe('OK');
      expect(await login(server, username)).toBe('OK');
      expect(await login(old, username)).toBe('OK');
    });
  }
});
