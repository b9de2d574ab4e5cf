import { expect, inject, it, onTestFinished } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { Resources } from '../../src/runtime/lifecycle.js';
import { snapshot } from '../faults/support/faults.js';
import { untilKept } from '../support/caching.js';
import { outcome } from '../support/hufu.js';
import { query } from '../support/postgres.js';
import { describeOn, install } from './support/installation.js';
import { journalIsApplied } from './support/journal.js';
import { release, today } from './support/versions.js';

/** Shuts every connection to an installation's database, until the returned function is called. */
async function closeDatabase({ env }) {
  const name = new URL(env.DATABASE_URL).pathname.slice(1);
  const allow = (allowed) => query(inject('postgresUrl'), `alter database ${name} allow_connections ${allowed}`);
  await allow(false);
  const terminate = 'select pg_terminate_backend(pid, 30000) from pg_stat_activity where datname = $1';
  await query(inject('postgresUrl'), terminate, [name]);
  return () => allow(true);
}

const openSessions = (server, count) =>
  Promise.all(Array.from({ length: count }, async () => server.signIn(await server.createUser())));
const verdicts = (server, sessions) => Promise.all(sessions.map((session) => outcome(server.verify(session))));

describeOn(['Postgres and Redis'], 'the journal', (store) => {
  function ownInstallation() {
    const resources = new Resources();
    onTestFinished(() => resources.release());
    return install(resources, store);
  }

  it('takes over what the release left queued, and replays it on a snapshot from before the upgrade', async () => {
    const installation = await ownInstallation();
    const old = await installation.serve(release);
    const [queued, kept] = await openSessions(old, 2);
    const older = await snapshot(installation.redis);
    const reopen = await closeDatabase(installation);
    await old.client.logout({ token: queued.accessToken });
    await old.stop('SIGKILL');
    await reopen();
    expect(await installation.sql('select from journal where strpos(entry, $1) > 0', [queued.id])).toEqual([]);

    await installation.migrate(today);
    const server = await installation.serve(today);
    await older.restore();
    await expect.poll(() => verdicts(server, [queued, kept]), { timeout: 30_000 }).not.toContain('UNAVAILABLE');
    expect(await verdicts(server, [queued, kept])).toEqual(['SESSION_ENDED', 'OK']);
  });

  it('does not stall the release at the entry that tells caches of a strict refresh, which ends nothing', async () => {
    const installation = await ownInstallation();
    await installation.migrate(today);
    const server = await installation.serve(today);
    const [retired, ended] = await openSessions(server, 2);
    await untilKept(installation.connect(today, server.target, { cache: true }), { token: retired.accessToken });
    const older = await snapshot(installation.redis);
    const refreshed = await server.refresh({ ...retired, policy: Policy.STRICT_PAIR });
    expect(await installation.sql('select from journal')).toHaveLength(1);
    await server.client.logout({ token: ended.accessToken });
    await server.stop();
    await older.restore();

    const old = await installation.serve(release);
    await journalIsApplied(installation);
    expect(await verdicts(old, [refreshed, ended])).toEqual(['OK', 'SESSION_ENDED']);
  });

  // The release applies only the session ids that an entry lists, and a Redis without the sessions yields none.
  it('does not stall the release at entries that it passes over, and applies them after the next upgrade', async () => {
    const installation = await ownInstallation();
    await installation.migrate(today);
    const first = await installation.serve(today);
    const lost = await openSessions(first, 3);
    const [listed] = await openSessions(first, 1);
    const older = await snapshot(installation.redis);
    await installation.redis.command('DEL', ...lost.map(({ userId }) => `user:${userId}:sessions`));
    await first.client.logout({ token: lost[0].accessToken });
    await first.client.forceLogout({ userId: lost[1].userId });
    await first.client.admin.endSessions({ all: true });
    await first.stop();
    await older.restore();

    const old = await installation.serve(release);
    await journalIsApplied(installation);
    expect(await outcome(old.verify(listed))).toBe('SESSION_FORCED_OUT');
    const later = await old.signIn({ id: lost[1].userId });
    await old.stop();

    const second = await installation.serve(today);
    expect(await verdicts(second, lost)).toEqual(['SESSION_ENDED', 'SESSION_FORCED_OUT', 'SESSION_FORCED_OUT']);
    expect(await outcome(second.verify(later))).toBe('OK');
  });
});
