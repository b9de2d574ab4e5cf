import { describe, expect, it, onTestFinished } from 'vitest';
import { PASSWORD } from '../support/credentials.js';
import { useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';

const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;

describe('HUFU_NEW_USER_IDS=uuid', () => {
  const hufu = useHufu({ env: { HUFU_NEW_USER_IDS: 'uuid', HUFU_REGISTRATION: 'open' } });
  const idOf = async (account) => (await hufu.root.admin.getUser({ account })).user.id;

  it('gives a UUID to a user who is created, registers, or is imported without an id', async () => {
    await hufu.createUser({ username: 'created', password: '' });
    const { tokens } = await hufu.client.account.register({ username: 'registered', password: PASSWORD });
    const users = [{ username: 'first' }, { id: '77', username: 'numbered' }, { username: 'second' }];
    await hufu.root.admin.importUsers({ users, minNewId: 78 });

    const ids = await Promise.all(['created', 'registered', 'first', 'second'].map(idOf));
    expect([...new Set(ids)]).toEqual(Array(4).fill(expect.stringMatching(UUID)));
    expect(await idOf('numbered')).toBe('77');
    expect((await hufu.client.refresh({ token: tokens.refreshToken })).user.id).toBe(ids[1]);
    expect(await hufu.root.admin.importUsers({ users })).toMatchObject({ importedCount: 0, skippedCount: 3 });
  });

  it.skipIf(lacks('postgres'))(
    'keeps a given id, and lets a replica that gives integers count on from it',
    async () => {
      const counting = await hufu.replica({ env: { HUFU_NEW_USER_IDS: 'integer' } });
      onTestFinished(counting.stop);
      expect((await hufu.createUser({ id: '50000', password: '' })).id).toBe('50000');
      await hufu.createUser({ password: '' });
      expect((await counting.createUser({ password: '' })).id).toBe('50001');
    },
  );
});
