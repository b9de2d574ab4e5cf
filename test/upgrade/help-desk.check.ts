import { expect, it } from 'vitest';
import { ADMIN_PERMISSIONS } from '../../src/protocol/permissions.js';
import { useShared } from '../faults/support/fleet.js';
import { API_KEY, PASSWORD } from '../support/credentials.js';
import { createHttp } from '../support/http.js';
import { outcome } from '../support/hufu.js';
import { eventually } from '../support/waiting.js';
import { describeOn, install } from './support/installation.js';
import { release, today } from './support/versions.js';

const NEW = ADMIN_PERMISSIONS.filter((name) => name.startsWith('hufu:'));
const OLD = ADMIN_PERMISSIONS.filter((name) => !NEW.includes(name));
const LOOKALIKES = ['users:suspend', 'events:read', 'api-keys:write', 'sign-in'];
const named = (names) => names.map((name) => ({ name }));

describeOn(['Postgres and Redis'], 'keys and the help desk beside the release', (store) => {
  const shared = useShared(async (resources) => {
    const installation = await install(resources, store);
    const old = await installation.serve(release);
    const { admin } = old.client;
    await admin.createRole({ key: 'staff', permissions: named([...OLD, ...LOOKALIKES]) });
    const staff = await old.signIn(await old.createUser({ password: '', roles: ['staff'] }));
    await admin.createRole({ key: 'early', permissions: named(['hufu:suspend']) });
    const refusal = await installation.migrate(today).catch(({ message }) => message);
    await admin.updateRole({ key: 'early', revokePermissions: ['hufu:suspend'] });
    await installation.migrate(today);
    return { installation, old, staff, refusal, current: await installation.serve(today) };
  });

  const login = ({ client }, { username }) => outcome(client.login({ account: username, password: PASSWORD }));
  const logins = (user) => Promise.all([shared.old, shared.current].map((server) => login(server, user)));
  async function suspended() {
    const user = await shared.old.createUser();
    await shared.current.client.admin.suspendUser({ userId: user.id, duration: { seconds: 3600 }, reason: 'spam' });
    return user;
  }
  async function runOut({ id }) {
    const { sql } = shared.installation;
    await sql('update suspensions set until = now() where user_id = $1', [id]);
    await eventually(async () => (await sql('select from suspensions where user_id = $1', [id])).length === 0);
  }

  it('gives an existing role nothing, and stops for one that has taken a new name', async () => {
    const { current, staff, refusal } = shared;
    const as = { accessToken: staff.accessToken };
    const { id: userId } = await current.createUser({ password: '' });
    const { admin, apiKeys, events } = current.client;
    expect((await current.client.getCaller({}, as)).permissions.sort()).toEqual([...OLD, ...LOOKALIKES].sort());
    const calls = [
      admin.suspendUser({ userId, duration: { seconds: 60 } }, as),
      admin.unlockUser({ userId }, as),
      apiKeys.listApiKeys({}, as),
      events.listEvents({}, as),
      ...NEW.map((name) => admin.updateRole({ key: 'staff', grantPermissions: [{ name }] }, as)),
    ];
    expect(new Set(await Promise.all(calls.map(outcome)))).toEqual(new Set(['PERMISSION_DENIED']));
    expect(await outcome(current.client.login({ trustedUserId: userId }, as))).toBe('CREDENTIALS_INVALID');
    expect(refusal).toContain('run `hufu roles revoke early hufu:suspend`');
  });

  it('has the release refuse a suspended user until the suspension runs out, even if it enables them', async () => {
    const user = await suspended();
    expect(await logins(user)).toEqual(['USER_DISABLED', 'USER_DISABLED']);
    await shared.old.client.admin.updateUser({ userId: user.id, enabled: true });
    expect(await logins(user)).toEqual(['USER_DISABLED', 'USER_DISABLED']);
    await runOut(user);
    expect(await logins(user)).toEqual(['OK', 'OK']);
  });

  it('keeps a user disabled whom the release disabled during their suspension', async () => {
    const user = await suspended();
    await shared.old.client.admin.updateUser({ userId: user.id, enabled: false });
    await runOut(user);
    expect(await logins(user)).toEqual(['USER_DISABLED', 'USER_DISABLED']);
  });

  it('erases the reason when the release deletes the user', async () => {
    const { id } = await suspended();
    await shared.old.client.admin.deleteUser({ userId: id });
    expect(await shared.installation.sql('select from suspensions where user_id = $1', [id])).toEqual([]);
    expect(await outcome(shared.current.client.admin.getUser({ userId: id }))).toBe('USER_NOT_FOUND');
  });

  it('has the release refuse a stored key, and an update with a revision that it would ignore', async () => {
    const { installation, old, current } = shared;
    const toOld = installation.connect(today, old.target);
    const { key } = await current.client.apiKeys.createApiKey({ name: 'reader', permissions: ['users:list'] });
    expect(await outcome(toOld.admin.listUsers({}, { apiKey: key }))).toBe('CREDENTIALS_INVALID');

    const { id: userId, revision: expectedRevision } = await current.createUser({ password: '' });
    await old.client.admin.updateUser({ userId, nickname: 'First' });
    const late = ({ admin }) => outcome(admin.updateUser({ userId, expectedRevision, nickname: 'Second' }));
    expect([await late(toOld), await late(current.client)]).toEqual(['INVALID_ARGUMENT', 'FAILED_PRECONDITION']);
  });

  it("lets a key report an address through today's gateway to the release, which lacks GetCaller", async () => {
    const { installation, old } = shared;
    const http = createHttp((await installation.gateway(today, old, { HUFU_JSON_API: 'true' })).url);
    const request = { trustedUserId: (await old.createUser({ password: '' })).id, device: { ip: '203.0.113.9' } };
    const { body } = await http.post('/hufu.auth.v1.AuthService/Login', request, { 'X-Api-Key': API_KEY });
    expect(body.session.ip).toBe('203.0.113.9');
  });
});
