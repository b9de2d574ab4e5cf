import { generateKeyPairSync } from 'node:crypto';
import { expect, it } from 'vitest';
import { useShared } from '../faults/support/fleet.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome } from '../support/hufu.js';
import { createSubject, expectRevoked, NO_GRACE, REVOCATIONS } from '../support/revocations.js';
import { ALL_STORES, describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

const GUESSES = 3;
const SETTINGS = { ...NO_GRACE, HUFU_THROTTLE_USER_ADDRESS: GUESSES };
const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
/** One of the installations signs with a key pair, and the others with a secret. */
const KEYS = { Postgres: { JWT_PRIVATE_KEY: privateKey.export({ type: 'pkcs8', format: 'pem' }) } };

/** The release runs every `write` and stops. Today's code then gives each `read` what its `write` returned. */
const STORED = [
  {
    name: 'a user, with their profile and password',
    write: (server) =>
      server.createUser({ email: 'lin@example.com', phone: '13800000007', nickname: '小林', avatar: '/lin.png' }),
    async read({ client }, user) {
      for (const account of [user.username, 'LIN@example.com', user.phone]) {
        expect((await client.login({ account, password: PASSWORD })).user).toMatchObject(user);
      }
    },
  },
  {
    name: 'users whose names are different spellings of one phone or address',
    async write(server) {
      const names = [
        { phone: '+44 (0)7700 900456' },
        { phone: '+44 7700 900456' },
        { username: '+44.7700.900456' },
        { id: '447700900456' },
        { email: 'ada@bücher.test' },
        { email: 'ada@xn--bcher-kva.test' },
      ];
      const users = [];
      for (const name of names) users.push([Object.values(name)[0], await server.createUser(name)]);
      return users;
    },
    async read({ client }, users) {
      for (const [account, { id, username, email, phone }] of users) {
        expect((await client.login({ account, password: PASSWORD })).user.id).toBe(id);
        await client.admin.updateUser({ userId: id, username, email, phone, nickname: 'edited' });
      }
      const again = users.map(([, { id, username, email, phone }]) => ({ id, username, email, phone }));
      expect(await client.admin.importUsers({ users: again })).toMatchObject({ skippedCount: 6, problems: [] });
    },
  },
  {
    name: 'a role, with its permissions and its holder',
    async write(server) {
      const permissions = [{ name: 'articles:write', description: '写文章' }];
      const { role } = await server.client.admin.createRole({ key: 'editor', name: '编辑', permissions });
      return { role, session: await server.signIn(await server.createUser({ roles: ['editor'] })) };
    },
    async read(server, { role, session }) {
      expect((await server.client.admin.listRoles()).roles.find(({ key }) => key === 'editor')).toMatchObject(role);
      expect((await server.verify(session)).principal).toMatchObject({
        roles: ['editor'],
        permissions: ['articles:write'],
      });
    },
  },
  {
    name: 'the id of a deleted user, which is not given out again',
    async write(server) {
      const { id } = await server.createUser({ id: '5000' });
      await server.client.admin.deleteUser({ userId: id });
    },
    read: async (server) => expect(Number((await server.createUser()).id)).toBeGreaterThan(5000),
  },
  ...['SLIDING', 'DEVICE', 'PAIR', 'STRICT_PAIR'].map((policy) => ({
    name: `a ${policy} session, with its tokens`,
    async write(server) {
      const session = await server.refresh(await server.signIn(await server.createUser(), policy));
      const listed = await server.client.admin.listSessions({ filter: { userId: session.userId } });
      return { session, listed, verified: await server.verify(session) };
    },
    async read(server, { session, listed, verified }) {
      expect(await server.client.admin.listSessions({ filter: { userId: session.userId } })).toMatchObject(listed);
      expect(await server.verify(session)).toMatchObject(verified);
      expect((await server.verify(await server.refresh(session))).principal.sessionId).toBe(session.id);
    },
  })),
  {
    name: 'a retired token, which stays retired',
    async write(server) {
      const retired = await server.signIn(await server.createUser(), 'STRICT_PAIR');
      await server.refresh(retired);
      return retired;
    },
    read: async (server, retired) => expect(await outcome(server.verify(retired))).toBe('TOKEN_SUPERSEDED'),
  },
  ...REVOCATIONS.filter(({ unreleased }) => !unreleased).map((row) => ({
    name: row.name,
    async write(server) {
      const subject = await createSubject(server, row);
      await row.revoke(server, subject);
      return subject;
    },
    read: (server, subject) => expectRevoked(server, subject, row),
  })),
  {
    name: 'a count of wrong passwords',
    async write(server) {
      const login = { account: (await server.createUser()).username, device: { ip: '203.0.113.9' } };
      for (let guess = 0; guess < GUESSES; guess++) await outcome(server.client.login({ ...login, password: 'wrong' }));
      return login;
    },
    async read({ client }, login) {
      expect(await outcome(client.login({ ...login, password: PASSWORD }))).toBe('RATE_LIMITED');
    },
  },
  {
    name: 'the audit log',
    write: async (server) => server.signIn(await server.createUser()),
    async read({ client }, { id, userId }) {
      expect((await client.admin.listAuditEntries({ userId })).entries).toMatchObject([
        { kind: 'login', sessionId: id, platform: 'Web' },
        { kind: 'user_create' },
      ]);
    },
  },
  {
    name: 'the published keys',
    write: ({ client }) => client.keys.getJwks(),
    read: async ({ client }, { jwks }) => expect((await client.keys.getJwks()).jwks).toBe(jwks),
  },
];

describeOn(ALL_STORES, "today's code opens what the release stored", (store) => {
  const written = new Map();
  const shared = useShared(async (resources) => {
    const installation = await install(resources, store, { env: { ...SETTINGS, ...KEYS[store] } });
    const old = await installation.serve(release);
    for (const row of STORED) written.set(row, await row.write(old));
    await old.stop();
    await installation.migrate(today);
    return { server: await installation.serve(today) };
  });

  for (const row of STORED) it(row.name, () => row.read(shared.server, written.get(row)));
});
