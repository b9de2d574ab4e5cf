import { randomUUID } from 'node:crypto';
import { expect, it } from 'vitest';
import { CodePurpose } from '../../src/client/index.js';
import { testResources } from '../faults/support/serve.js';
import { dump, restore } from '../support/backups.js';
import { untilKept } from '../support/caching.js';
import { outcome } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { enrol } from '../support/revocations.js';
import { eventually } from '../support/waiting.js';
import { describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

describeOn(['Postgres and Redis'], 'stores that only the release has used', (store) => {
  it('are refused to a rehearsal on a copy of the database, and then taken by the real upgrade', async () => {
    const installation = await install(testResources(), store);
    const old = await installation.serve(release);
    const early = await old.signIn(await old.createUser());
    const copy = { ...(await restore(installation.env, dump(installation.env))), HUFU_STARTUP_TIMEOUT: '1s' };
    const onCopy = (...words) => installation.run(today, words, copy);

    await expect(onCopy('serve')).rejects.toThrow('other servers are using this Redis');
    await expect(onCopy('rebind', '--discard-sessions')).rejects.toThrow('other servers are using this Redis');
    const late = await old.signIn(await old.createUser());
    await old.stop();
    await expect(onCopy('serve')).rejects.toThrow('belongs to another copy');

    await installation.migrate(today);
    const server = await installation.serve(today);
    expect([await outcome(server.verify(early)), await outcome(server.verify(late))]).toEqual(['OK', 'OK']);
  });

  it('need no new grant for a server whose role owns nothing', async () => {
    const installation = await install(testResources(), store);
    const role = `server_${randomUUID().slice(0, 8)}`;
    await installation.sql(`create role ${role} login;
      grant select, insert, update, delete on all tables in schema public to ${role};
      grant usage on all sequences in schema public to ${role}`);
    await installation.migrate(today);
    installation.env.DATABASE_URL = installation.env.DATABASE_URL.replace('hufu@', `${role}@`);

    const server = await installation.serve(today);
    await server.client.admin.createRole({ key: 'editor', permissions: [{ name: 'articles:write' }] });
    const session = await server.signIn(await server.createUser({ roles: ['editor'] }));
    const [caller, token] = [installation.connect(today, server.target, { cache: true }), session.accessToken];
    await untilKept(caller, { token });
    await server.client.logout({ token });
    expect(await outcome(caller.verify({ token }))).toBe('SESSION_ENDED');
    expect(await installation.sql('select key is not null as keyed from journal')).toEqual([{ keyed: true }]);

    const user = await server.createUser();
    await server.client.admin.issueCode({ userId: user.id, purpose: CodePurpose.SIGN_IN });
    await enrol(server, await server.signIn(user));
    await server.client.admin.deleteUser({ userId: user.id });

    // A server that may not clear the record of leases would make every revocation wait for good.
    caller.close();
    await eventually(async () => {
      await installation.sql("update listeners set expires_at = now() - interval '1 second'");
      return (await scrape(server)).matching('hufu_leases_in_use')[0].value === 0;
    }, 'the leases to be forgotten');
  });
});
