import { randomUUID } from 'node:crypto';
import { expect, it } from 'vitest';
import { testResources } from '../faults/support/serve.js';
import { dump, restore } from '../support/backups.js';
import { outcome } from '../support/hufu.js';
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
    await server.client.logout({ token: session.accessToken });
    expect(await installation.sql('select key is not null as keyed from journal')).toEqual([{ keyed: true }]);
  });
});
