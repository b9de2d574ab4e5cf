import { expect, it } from 'vitest';
import { outcome, useHufu } from '../support/hufu.js';
import { describeStores } from '../support/stores.js';

describeStores('an update with a revision', (store) => {
  const hufu = useHufu({ store, demoUsers: false });
  const newUser = () => hufu.createUser({ password: '' });
  const update = (request) => hufu.root.admin.updateUser(request);

  it('lets one of two agents through, and the other once they have read the user again', async () => {
    const { id: userId, revision: expectedRevision } = await newUser();
    const nicknames = ['First', 'Second'];
    const outcomes = await Promise.all(
      nicknames.map((nickname) => outcome(update({ userId, expectedRevision, nickname }))),
    );
    expect(outcomes.toSorted()).toEqual(['FAILED_PRECONDITION', 'OK']);
    const { user } = await hufu.root.admin.getUser({ userId });
    expect(user.nickname).toBe(nicknames[outcomes.indexOf('OK')]);
    expect((await update({ expectedRevision: user.revision, nickname: 'Third' })).user.nickname).toBe('Third');
  });

  it("refuses another user's revision, and one that is empty", async () => {
    const [user, other] = [await newUser(), await newUser()];
    for (const expectedRevision of [other.revision, '', '17']) {
      await expect(update({ userId: user.id, expectedRevision, nickname: 'No' })).rejects.toMatchObject({
        violation: { field: 'expected_revision' },
      });
    }
  });

  it('is not demanded of a program that hands back a user, even one that an earlier release gave it', async () => {
    const user = await newUser();
    const { revision: _revision, suspension: _suspension, ...earlier } = user;
    for (const given of [user, user, earlier]) {
      expect(await outcome(update({ ...given, userId: user.id, nickname: 'Again' }))).toBe('OK');
    }
  });
});
