import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { EndCause, Policy } from '../../src/client/index.js';
import { PASSWORD } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { runHufu } from '../support/processes.js';
import { shortcuts } from '../support/shortcuts.js';
import { describeStores } from '../support/stores.js';
import { endOf } from './support.js';

const DAY = 86_400_000;

describeStores('the history', (store) => {
  const hufu = useHufu({ store, demoUsers: false, env: { HUFU_MAX_SESSIONS: '3', HUFU_AUDIT_RETENTION: '10d' } });
  const as = () => shortcuts(hufu.root);
  const end = (session) => endOf(hufu.root, session.userId, session.id);
  const list = (request) => hufu.root.admin.listSessionHistory(request);
  const db = () => hufu.server.core.database.db;
  const rowOf = ({ id }) => db().selectFrom('session_history').selectAll().where('id', '=', id).executeTakeFirst();
  const newUser = () => hufu.createUser({ password: '' });

  it('has a row for a login before it responds, and its refreshes a moment later', async () => {
    const user = await newUser();
    const device = { platform: 'iOS', ip: '203.0.113.7', userAgent: "O'Browser \u{1F600} \\" };
    const { session, tokens } = await hufu.signIn(user, { device });
    expect(await rowOf(session)).toMatchObject({ platform: 'iOS', user_agent: device.userAgent, ended_at: null });

    hufu.clock.advance('1m');
    await hufu.root.refresh({ token: tokens.refreshToken, device: { ...device, ip: '203.0.113.8' } });
    await expect.poll(() => rowOf(session)).toMatchObject({ ip: '203.0.113.8', refreshed_at: new Date(hufu.clock()) });
    const { sessions } = await hufu.root.admin.listSessions({ filter: { userId: user.id } });
    expect((await list({ userId: user.id })).entries).toEqual([{ session: sessions[0], end: undefined }]);
    expect(sessions[0].policy).toBe(Policy.PAIR);
  });

  it('says which login replaced a session, by its policy or by the limit', async () => {
    const user = await hufu.createUser();
    const sliding = await as().signIn(user, 'SLIDING');
    const { session } = await hufu.client.login({ account: user.username, password: PASSWORD, policy: Policy.SLIDING });
    const at = new Date(hufu.clock());
    expect(await end(sliding)).toEqual({
      at,
      cause: 'REPLACED',
      actor: `user:${user.id}`,
      replacedBy: session.id,
      reason: '',
    });

    hufu.clock.advance('1s');
    const later = [await as().signIn(user), await as().signIn(user), await as().signIn(user)];
    expect(await end(session)).toMatchObject({ cause: 'REPLACED', replacedBy: later[2].id });
  });

  it('keeps the first end of a session, with its time, whatever happens to its user afterwards', async () => {
    const user = await newUser();
    const [expired, loggedOut] = [await as().signIn(user, 'SLIDING'), await as().signIn(user)];
    const began = hufu.clock();
    hufu.clock.advance('4h');
    const suspended = await as().signIn(user);
    await hufu.root.logout({ token: loggedOut.refreshToken });
    hufu.clock.advance('1s');
    await hufu.root.admin.suspendUser({ userId: user.id, duration: { seconds: 60 }, reason: '=lost <b>phone</b>' });
    hufu.clock.advance('1s');
    await hufu.root.forceLogout({ userId: user.id });
    await hufu.root.logout({ token: expired.accessToken });

    const after = (hours, seconds = 0) => new Date(began + hours * 3_600_000 + seconds * 1000);
    expect(await end(expired)).toMatchObject({ cause: 'EXPIRED', at: after(3), actor: '' });
    expect(await end(loggedOut)).toMatchObject({ cause: 'LOGOUT', at: after(4) });
    expect(await end(suspended)).toMatchObject({ cause: 'SUSPENDED', at: after(4, 1), reason: '=lost <b>phone</b>' });
  });

  it('does not blame a change of password for the session that made it', async () => {
    const user = await hufu.createUser();
    const session = await as().signIn(user);
    const change = { oldPassword: PASSWORD, newPassword: 'quince-estuary-beacon-4' };
    await hufu.client.account.changePassword(change, { accessToken: session.accessToken });
    await hufu.root.admin.updateUser({ userId: user.id, enabled: false });
    expect(await end(session)).toMatchObject({ cause: 'DISABLED', actor: 'api-key:1' });
  });

  it('calls a session lost that the store no longer has, even if its client then signs out', async () => {
    const user = await newUser();
    const [presented, idle] = [await as().signIn(user), await as().signIn(user)];
    await (hufu.redis?.command('DEL', `user:${user.id}:sessions`) ?? sql`delete from session_records`.execute(db()));
    expect(await outcome(as().verify(presented))).toBe('SESSION_ENDED');
    const at = new Date(hufu.clock());
    hufu.clock.advance('1s');
    await hufu.root.logout({ token: presented.accessToken });
    expect(await end(presented)).toMatchObject({ cause: 'LOST', at, actor: '' });
    expect(await end(idle)).toMatchObject({ cause: 'LOST' });
  });

  it('takes a login from release 0.2.0 whose audit entry was written twice', async () => {
    const user = await newUser();
    await sql`
      insert into audit_log (at, kind, reason, user_id, actor, session_id, ip, platform, user_agent, request_id, detail)
      select ${new Date(hufu.clock())}, 'login', '', ${user.id}, '', 'AAAAAAAAAAAAAAAA', '', 'Web', '', '', ''
      from generate_series(1, 2)`.execute(db());
    expect((await list({ userId: user.id })).entries).toMatchObject([{ session: { id: 'AAAAAAAAAAAAAAAA' } }]);
  });

  it('is paged with the newest login first', async () => {
    const user = await newUser();
    const ids = [];
    for (let made = 0; made < 5; made++) {
      ids.unshift((await as().signIn(user)).id);
      hufu.clock.advance('1s');
    }
    const first = await list({ userId: user.id, pageSize: 3 });
    const second = await list({ userId: user.id, pageSize: 3, pageToken: first.nextPageToken });
    expect([...first.entries, ...second.entries].map(({ session }) => session.id)).toEqual(ids);
    expect(second.entries.map((entry) => entry.end.cause)).toEqual([EndCause.REPLACED, EndCause.REPLACED]);
    expect(second.nextPageToken).toBe('');
  });

  it('names the field of a bad request', async () => {
    const { id: userId } = await newUser();
    const refusal = (request) => list(request).catch(({ reason, violation }) => `${reason} ${violation?.field}`);
    expect(await refusal({})).toBe('INVALID_ARGUMENT user_id');
    expect(await refusal({ userId, sessionId: ' ' })).toBe('INVALID_ARGUMENT session_id');
    expect(await refusal({ userId, sessionId: 'a\0' })).toBe('INVALID_ARGUMENT session_id');
    expect(await refusal({ userId, pageToken: 'x' })).toBe('INVALID_ARGUMENT page_token');
    expect(await outcome(list({ userId: '987654' }))).toBe('USER_NOT_FOUND');
  });

  it('is shown by `hufu sessions history`', async () => {
    const user = await newUser();
    const first = await as().signIn(user, 'SLIDING');
    hufu.clock.advance('1s');
    const second = await as().signIn(user, 'SLIDING');
    const env = { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: hufu.env.HUFU_API_KEYS };
    const run = (...words) => runHufu(['sessions', 'history', '--user', user.username, ...words], env);
    const [table, json] = await Promise.all([run(), run('--id', ` ${first.id}`, '--json')]);
    expect(table.stdout).toMatch(
      new RegExp(`${second.id} .* live.*\\n${first.id} .* REPLACED +api-key:1 +by ${second.id}`),
    );
    expect(JSON.parse(json.stdout).sessions).toMatchObject([
      { id: first.id, policy: 'SLIDING', end: { cause: 'REPLACED' } },
    ]);
  });

  it("keeps an ended row for the audit log's retention, and a live one however old it is", async () => {
    const user = await newUser();
    const [ended, expired] = [await as().signIn(user), await as().signIn(user, 'SLIDING')];
    const { session: live } = await hufu.signIn(user, { rememberMe: true });
    await hufu.root.logout({ token: ended.accessToken });
    await end(ended);
    const keptAfter = async (time) => {
      hufu.clock.advance(time);
      await hufu.server.prune();
      return Promise.all([ended, expired, live].map(async (session) => Boolean(await rowOf(session))));
    };
    expect(await keptAfter(10 * DAY - 1000)).toEqual([true, true, true]);
    expect(await keptAfter('1s')).toEqual([false, true, true]);
    expect(await keptAfter('3h')).toEqual([false, false, true]);
  });
});
