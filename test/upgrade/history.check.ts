import { expect, it } from 'vitest';
import { useShared } from '../faults/support/fleet.js';
import { DURABLE, ENDINGS, endOf, expectHistory, swept, verdict } from '../history/support.js';
import { accessOf, createSubject, FOR_REVOCATIONS } from '../support/revocations.js';
import { eventually } from '../support/waiting.js';
import { describeOn, install, SHARED_STORES } from './support/installation.js';
import { release, today } from './support/versions.js';

describeOn(SHARED_STORES, 'the history beside the release', (store) => {
  const shared = useShared(async (resources) => {
    const installation = await install(resources, store, { env: { ...FOR_REVOCATIONS, ...DURABLE } });
    const old = await installation.serve(release);
    const before = await createSubject(old);
    await installation.migrate(today);
    return { installation, old, before, current: await installation.serve(today), subjects: new Map() };
  });

  it('has the sessions from before the upgrade, without a new login', async () => {
    const { installation, current, before } = shared;
    await swept(current);
    const rows = await installation.sql('select id from session_history where state is not null');
    expect(rows.map(({ id }) => id).sort()).toEqual([before.session.id, before.other.id].sort());
    expect(await endOf(current.client, before.user.id, before.session.id)).toBeUndefined();
  });

  for (const row of ENDINGS.filter(release.has)) {
    it(`has the cause and the actor of ${row.name} on the release, whichever version opened the session`, async () => {
      const { old, current, subjects } = shared;
      for (const opener of [current, old]) {
        const subject = await createSubject(opener, row);
        await row.prepare?.(old, subject);
        // Today's code has seen the second factor, or it could not know that the session outlived that change.
        if (row.prepare) await endOf(current.client, subject.user.id, subject.session.id).catch(() => {});
        await row.revoke(old, subject);
        await expectHistory(current, subject, row);
        subjects.set(subject, row);
      }
    });
  }

  if (store !== 'Postgres and Redis') return;

  it('restores the sessions that the release opened or refreshed, and none that it revoked', async () => {
    const { installation, old, current, before, subjects } = shared;
    const opened = await createSubject(old);
    const refreshed = await old.refresh(before.session);
    const saved = () => installation.sql('select from session_history where id = $1 and step > 1', [refreshed.id]);
    await eventually(async () => (await saved()).length === 1, 'the refresh to reach its row');
    await eventually(async () => (await installation.sql('select from unread_audit')).length === 0);
    await installation.redis.command('FLUSHALL');

    for (const session of [opened.session, before.other])
      expect(await verdict(() => current.verify(session))).toBe('OK');
    expect(await verdict(() => current.verify(before.session))).toBe('TOKEN_SUPERSEDED');
    for (const subject of subjects.keys()) expect(await accessOf(current, subject)).toMatch(/^SESSION_/);
    // The release reads a restored record.
    expect(await verdict(() => old.refresh(refreshed))).toBe('OK');
  });

  it('restores nothing that FLUSHDB signed out after a rollback', async () => {
    const { installation, old, current } = shared;
    const { user, session } = await createSubject(current);
    await current.stop();
    await installation.redis.command('FLUSHDB');
    const again = await eventually(() => old.signIn(user), 'a login');
    await old.stop();

    const upgraded = await installation.serve(today);
    await swept(upgraded);
    await installation.redis.command('FLUSHDB');
    const verdicts = [session, again].map((each) => verdict(() => upgraded.verify(each)));
    expect(await Promise.all(verdicts)).toEqual(['SESSION_ENDED', 'OK']);
  });
});
