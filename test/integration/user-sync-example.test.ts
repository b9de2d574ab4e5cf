import pg from 'pg';
import { describe, expect, inject, it, onTestFinished, vi } from 'vitest';
import { syncUsers } from '../../examples/user-sync/sync.js';
import { createClient } from '../../src/client/index.js';
import { pruneEvents } from '../../src/server/events/prune.js';
import { useHufu } from '../support/hufu.js';
import { createDatabase, query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';

describe.skipIf(lacks('postgres'))('the example that keeps a user table in step', () => {
  const hufu = useHufu({ demoUsers: false });
  const newUser = () => hufu.createUser({ password: '' });

  it('loads, follows, continues after a restart, and starts again when its cursor has expired', async () => {
    const { admin, apiKeys } = hufu.root;
    const { key } = await apiKeys.createApiKey({ name: 'sync', permissions: ['hufu:read-events', 'users:list'] });
    const client = createClient({ target: hufu.target, apiKey: key });
    onTestFinished(client.close);
    const listUsers = vi.spyOn(client.admin, 'listUsers');
    const url = await createDatabase(inject('postgresUrl'));
    const db = new pg.Client(url);
    await db.connect();
    onTestFinished(() => db.end());

    async function expectSameUsers() {
      const pages = [await admin.listUsers({ pageSize: 1000 })];
      const pageToken = pages[0].nextPageToken;
      if (pageToken) pages.push(await admin.listUsers({ pageSize: 1000, pageToken }));
      const line = ({ id, account, nickname, enabled }) => `${id} ${account} ${nickname} ${enabled}`;
      const copy = async () => (await query(url, 'select * from hufu_users')).map(line).sort();
      await expect.poll(copy, { timeout: 30_000 }).toEqual(pages.flatMap(({ users }) => users.map(line)).sort());
    }

    /** Runs the example until it has caught up, and again after `changes`. */
    async function sync(changes = async () => {}) {
      const stopping = new AbortController();
      const running = syncUsers(client, db, stopping.signal);
      await Promise.race([running, expectSameUsers().then(changes).then(expectSameUsers)]);
      stopping.abort();
      await running;
    }

    const [ann, bob, cy] = [await newUser(), await newUser(), await newUser()];
    await admin.importUsers({ users: Array.from({ length: 1000 }, (_, at) => ({ username: `imported${at}` })) });
    await sync(async () => {
      await admin.deleteUser({ userId: (await newUser()).id });
      await admin.deleteUser({ userId: bob.id });
      await admin.updateUser({ userId: ann.id, nickname: '安', enabled: false });
    });
    await newUser();
    await sync();
    expect(listUsers).toHaveBeenCalledTimes(2);

    await admin.deleteUser({ userId: cy.id });
    await pruneEvents(hufu.server.core.database.db, 0, Number(new Date('2100')));
    await sync(newUser);
    expect(listUsers).toHaveBeenCalledTimes(4);
  });
});
