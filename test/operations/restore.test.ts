import { execFileSync } from 'node:child_process';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { findProgram } from '../support/host.js';
import { outcome, startHufu } from '../support/hufu.js';
import { createDatabase, query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';

// The procedures of docs/operations.md. Each test also leaves a step out, to show that the step is needed.

async function newStores(store) {
  const stores = await startStores(store);
  onTestFinished(stores.stop);
  return stores;
}

/** Starts Hufu, does some work, and stops it again. */
async function running(env, work) {
  const hufu = await startHufu({ env, demoUsers: false });
  return work(hufu).finally(hufu.stop);
}

async function signInNew(hufu, username) {
  const user = await hufu.createUser({ username, password: '' });
  return { id: user.id, token: (await hufu.signIn(user)).tokens.accessToken };
}

const verify = (env, { token }) => running(env, (hufu) => outcome(hufu.client.verify({ token })));
const logout = (env, { token }) => running(env, (hufu) => hufu.client.logout({ token }));
const dump = (env) => execFileSync(findProgram('pg_dump'), ['--format=custom', `--dbname=${env.DATABASE_URL}`]);

async function restore(env, backup) {
  const DATABASE_URL = await createDatabase(inject('postgresUrl'));
  const flags = ['--no-owner', '--single-transaction', `--dbname=${DATABASE_URL}`];
  execFileSync(findProgram('pg_restore'), flags, { input: backup });
  await migratePostgres(DATABASE_URL);
  return { ...env, DATABASE_URL };
}

describe.skipIf(lacks('postgres', 'redis'))('restoring Postgres from a backup', () => {
  it('needs Redis emptied, or a user whom the backup lacks stays signed in', async () => {
    const { env, redis } = await newStores('redis');
    const kept = await running(env, (hufu) => signInNew(hufu, 'kept'));
    const backup = dump(env);
    const lost = await running(env, (hufu) => signInNew(hufu, 'lost'));

    const restored = await restore(env, backup);
    expect(await verify(restored, lost)).toBe('OK');
    await redis.command('FLUSHDB');
    await running(restored, async (hufu) => {
      expect(await outcome(hufu.client.verify({ token: lost.token }))).toBe('SESSION_ENDED');
      expect(await outcome(hufu.signIn(kept))).toBe('OK');
      // The lost user's id would be the next to be given out.
      await hufu.createUser({ id: lost.id, password: '' });
      await hufu.root.admin.deleteUser({ userId: lost.id });
      expect(Number((await signInNew(hufu, 'next')).id)).toBeGreaterThan(Number(lost.id));
    });
  });

  it('needs session_records emptied, or a session that ended after the backup is back', async () => {
    const { env } = await newStores('postgres');
    const session = await running(env, (hufu) => signInNew(hufu, 'mei'));
    const backup = dump(env);
    await logout(env, session);

    const restored = await restore(env, backup);
    expect(await verify(restored, session)).toBe('OK');
    await query(restored.DATABASE_URL, 'delete from session_records');
    expect(await verify(restored, session)).toBe('SESSION_ENDED');
  });
});

describe.skipIf(lacks('postgres', 'redis'))('switching the session store', () => {
  it.each(['SQL', 'Redis'])('away from %s signs everyone out, and back needs that store emptied', async (first) => {
    const { env: onRedis, redis } = await newStores('redis');
    const onSql = { DATABASE_URL: onRedis.DATABASE_URL };
    const [before, after] = first === 'SQL' ? [onSql, onRedis] : [onRedis, onSql];
    const session = await running(before, (hufu) => signInNew(hufu, 'mei'));

    await running(after, async (hufu) => {
      expect(await outcome(hufu.client.verify({ token: session.token }))).toBe('SESSION_ENDED');
      await hufu.root.admin.deleteUser({ userId: session.id });
    });

    expect(await verify(before, session)).toBe('OK');
    await (first === 'SQL' ? query(onSql.DATABASE_URL, 'delete from session_records') : redis.command('FLUSHDB'));
    expect(await verify(before, session)).toBe('SESSION_ENDED');
  });
});
