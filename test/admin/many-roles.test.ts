import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { API_KEY } from '../support/credentials.js';
import { outcome, startHufu } from '../support/hufu.js';
import { createPerson } from '../support/people.js';
import { query } from '../support/postgres.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

describe.skipIf(lacks('postgres'))('5,000 roles of 300 permissions', () => {
  const stores = {};

  beforeAll(async () => {
    Object.assign(stores, await startStores('postgres'));
    // Checking the foreign keys of every grant would take most of this test's time.
    await query(
      stores.env.DATABASE_URL,
      `set session_replication_role = replica;
      insert into roles (key, name) select 'r' || n, 'r' || n from generate_series(1, 5000) n;
      insert into permissions (name, description) select 'p' || n, '' from generate_series(1, 300) n;
      insert into role_permissions select roles.id, permissions.id from roles, permissions
      where key like 'r%' and description = '' order by 1, 2`,
    );
  });

  it('are loaded, changed and shown, and a change loads only its own role', async () => {
    const hufu = await startHufu({ env: stores.env, demoUsers: false });
    onTestFinished(hufu.stop);
    const replica = await hufu.replica();
    onTestFinished(replica.stop);
    const run = (line) => runHufu(line.split(' '), { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY });
    const person = await createPerson(hufu, { roles: ['r4000'] });
    const may = (requiredPermission) =>
      outcome(replica.client.verify({ token: person.tokens.accessToken, requiredPermission }));
    await eventually(async () => (await may('p7')) === 'OK', 'the permission');

    const { roles } = replica.server.core;
    const before = roles.current;
    expect(await run('roles revoke r4000 p7')).toMatchObject({ code: 0, stderr: '' });
    await eventually(async () => (await may('p7')) === 'PERMISSION_DENIED', 'the revocation');
    expect(await may('p8')).toBe('OK');
    const loaded = roles.current.all.filter((role, index) => role !== before.all[index]);
    expect(loaded.map(({ key }) => key)).toEqual(['r4000']);
    expect(roles.current.permissions === before.permissions).toBe(true);

    expect(JSON.parse((await run('roles show r4000 --json')).stdout).permissions).toHaveLength(299);
    expect(await run(`users disable ${person.id}`)).toMatchObject({ code: 0, stderr: '' });
    expect(await may('p8')).toBe('SESSION_FORCED_OUT');
  });
});
