import { beforeAll, describe, expect, it } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { accessOf, createSubject, expectRevoked, FOR_REVOCATIONS } from '../support/revocations.js';
import { shortcuts } from '../support/shortcuts.js';
import { describeStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';
import { DURABLE, ENDINGS, expectHistory, verdict } from './support.js';

const serverOf = ({ root, clock }) => ({ client: root, clock, ...shortcuts(root) });

const rowsOf = ({ server }, { user }) =>
  server.core.database.db.selectFrom('session_history').selectAll().where('user_id', '=', user.id).execute();

describeStores('the history', (store) => {
  const hufu = useHufu({ store, demoUsers: false, env: FOR_REVOCATIONS });
  const subjects = new Map();

  for (const row of ENDINGS) {
    it(`has the cause and the actor of ${row.name}`, async () => {
      const server = serverOf(hufu);
      const subject = await createSubject(server, row);
      await row.prepare?.(server, subject);
      hufu.clock.advance('1s');
      await row.revoke(server, subject);
      await expectHistory(server, subject, row);
      if (row.history === 'erased') expect(await rowsOf(hufu, subject)).toEqual([]);
    });
  }

  it('gets each of those ends into its table, although nobody asks for it', async () => {
    const server = serverOf(hufu);
    for (const row of ENDINGS.filter(({ history }) => history !== 'erased')) {
      const subject = await createSubject(server, row);
      await row.prepare?.(server, subject);
      hufu.clock.advance('1s');
      await row.revoke(server, subject);
      subjects.set(row, subject);
    }
    for (const [{ history }, subject] of subjects) {
      const stored = async () =>
        (await rowsOf(hufu, subject)).find(({ id, cause }) => id === subject.session.id && cause);
      const row = await eventually(stored, history.cause);
      expect([row.cause, row.state]).toEqual([history.cause.toLowerCase(), null]);
    }
  });
});

describe.skipIf(lacks('postgres', 'redis'))('a durable session that Redis has lost', () => {
  const hufu = useHufu({ store: 'redis', demoUsers: false, env: { ...FOR_REVOCATIONS, ...DURABLE } });
  const subjects = new Map();

  beforeAll(async () => {
    const server = serverOf(hufu);
    for (const row of ENDINGS) {
      subjects.set(row, await createSubject(server, row));
      await row.prepare?.(server, subjects.get(row));
    }
    const witness = await createSubject(server);
    await hufu.server.core.history.queue.flush();
    await hufu.redis.command('FLUSHALL');
    expect(await verdict(() => server.verify(witness.session))).toBe('OK');
  });

  for (const row of ENDINGS) {
    it(`is ended by ${row.name}`, async () => {
      hufu.clock.advance('1s');
      await row.revoke(serverOf(hufu), subjects.get(row));
      await expectRevoked(serverOf(hufu), subjects.get(row), row);
    });
  }

  it('stays ended when Redis loses everything again, and its client is still told why', async () => {
    const server = serverOf(hufu);
    await hufu.redis.command('FLUSHALL');
    for (const [row, subject] of subjects) {
      await eventually(async () => (await accessOf(server, subject)) !== 'UNAVAILABLE');
      await verdict(() => server.verify(subject.other));
      // A deleted user's rows are erased.
      await expectRevoked(server, subject, row.history === 'erased' ? { ...row, reason: 'SESSION_ENDED' } : row);
      await expectHistory(server, subject, row);
    }
  });
});
