import * as bcrypt from '@node-rs/bcrypt';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { HashQueue, PATIENT } from '../../src/server/passwords/hash-queue.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createEnrolled, issueCode } from '../support/second-factor.js';
import { eventually } from '../support/waiting.js';

const hufu = useHufu();
const IMPORTED = bcrypt.hashSync(PASSWORD, 4);
const NEW_PASSWORD = 'quince-meadow-ferry-9';

afterEach(() => vi.restoreAllMocks());

function createGate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

describe('the first login of an imported user', () => {
  const login = (account, password = PASSWORD) => outcome(hufu.client.login({ account, password }));
  const hashOf = async (id) => (await hufu.server.core.users.byId(id)).passwordHash;
  const importUser = (id) => hufu.root.admin.importUsers({ users: [{ id, username: id, passwordHash: IMPORTED }] });

  /** Keeps new hashes from being stored until the gate opens. */
  function holdRehashes() {
    const { userChanges } = hufu.server.core;
    const { open, opened } = createGate();
    const store = userChanges.upgradeHash.bind(userChanges);
    const stores = vi
      .spyOn(userChanges, 'upgradeHash')
      .mockImplementation((...args) => opened.then(() => store(...args)));
    return { open, stores };
  }

  it('is answered before the rehash, which is done once however often the user signs in', async () => {
    await importUser('early');
    const rehashes = vi.spyOn(hufu.server.core.passwords, 'rehash');
    const { open } = holdRehashes();
    expect([await login('early'), await login('early'), await hashOf('early')]).toEqual(['OK', 'OK', IMPORTED]);
    open();
    await eventually(async () => (await hashOf('early')).startsWith('$argon2id$'));
    expect(await login('early')).toBe('OK');
    expect(rehashes).toHaveBeenCalledTimes(1);
  });

  it('succeeds although the rehash fails, which the next login makes up for', async () => {
    await importUser('unlucky');
    vi.spyOn(hufu.server.core.userChanges, 'upgradeHash').mockRejectedValueOnce(new Error('no space left'));
    expect(await login('unlucky')).toBe('OK');
    await eventually(() => hufu.logs.some(({ msg, userId }) => userId === 'unlucky' && msg.includes('outdated')));
    expect(await login('unlucky')).toBe('OK');
    await eventually(async () => (await hashOf('unlucky')).startsWith('$argon2id$'));
  });

  it('does not bring back a password that was changed before the rehash', async () => {
    await importUser('changer');
    const { open, stores } = holdRehashes();
    expect(await login('changer')).toBe('OK');
    await hufu.root.admin.updateUser({ userId: 'changer', password: NEW_PASSWORD });
    open();
    await eventually(() => stores.mock.settledResults[0]?.type === 'fulfilled');
    expect([await login('changer'), await login('changer', NEW_PASSWORD)]).toEqual(['CREDENTIALS_INVALID', 'OK']);
  });
});

describe('a call that waits for a hashing thread', () => {
  const password = PASSWORD;
  const newPassword = NEW_PASSWORD;
  const account = () => hufu.client.account;
  const CALLS = {
    Login: (user, as) => hufu.client.login({ account: user.username, password }, as),
    Register: (_, { signal }) => hufu.root.account.register({ username: 'newcomer', password }, { signal }),
    ChangePassword: (_, as) => account().changePassword({ oldPassword: password, newPassword }, as),
    ResetPassword: async (user, as) => {
      const code = await issueCode(hufu, user, 'PASSWORD_RESET');
      return account().resetPassword({ account: user.username, code, newPassword }, as);
    },
    RemoveTotp: (user, as) => account().removeTotp({ password, otp: user.nextOtp() }, as),
    CreateUser: (_, { signal }) => hufu.root.admin.createUser({ username: 'newcomer', password }, { signal }),
    UpdateUser: (user, { signal }) => hufu.root.admin.updateUser({ userId: user.id, password }, { signal }),
    ImportUsers: (_, { signal }) =>
      hufu.root.admin.importUsers({ users: [{ username: 'newcomer', passwordHash: 'ab'.repeat(32) }] }, { signal }),
  };

  /** Occupies every thread just before the next hash joins the queue, and notes whether that hash ever begins. */
  function holdNextHash() {
    const { open, opened } = createGate();
    const { run } = HashQueue.prototype;
    const held = { open, begun: false, waiter: undefined, ended: undefined };
    vi.spyOn(HashQueue.prototype, 'run').mockImplementationOnce(function (waiter, work) {
      while (this.waiting === 0) run.call(this, PATIENT, () => opened);
      const result = run.call(this, waiter, () => {
        held.begun = true;
        return work();
      });
      Object.assign(held, { waiter, ended: outcome(result) });
      return result;
    });
    return held;
  }

  it.each(Object.keys(CALLS))('%s is not hashed once its caller has hung up', async (name) => {
    const user = await createEnrolled(hufu);
    const caller = new AbortController();
    const held = holdNextHash();
    const call = outcome(CALLS[name](user, { ...user.as, signal: caller.signal }));
    try {
      await eventually(() => held.waiter);
      caller.abort();
      await call;
      await eventually(() => !held.waiter.isWaiting, 'the queue to learn of the hang-up', 10_000);
    } finally {
      held.open();
    }
    expect([await held.ended, held.begun]).toEqual(['UNAVAILABLE', false]);
  });

  it("tells the queue its caller's deadline", async () => {
    const { username } = await hufu.createUser();
    const joins = vi.spyOn(HashQueue.prototype, 'run');
    const sent = Date.now();
    await hufu.client.login({ account: username, password }, { timeout: 3_600_000 });
    expect(Math.round((joins.mock.calls[0][0].deadline - sent) / 600_000)).toBe(6);
  });

  it('ChangePassword joins the queue once for its two hashes', async () => {
    const user = await createEnrolled(hufu);
    const joins = vi.spyOn(HashQueue.prototype, 'run');
    await CALLS.ChangePassword(user, user.as);
    expect(joins).toHaveBeenCalledTimes(1);
  });
});
