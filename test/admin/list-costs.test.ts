import { sql } from 'kysely';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { namePrefixes } from '../../src/server/accounts/name-prefix.js';
import { listUsersAfter } from '../../src/server/accounts/user-list.js';
import { searchAuditEntries, userOfLogin } from '../../src/server/audit/entries.js';
import { entriesAfter } from '../../src/server/journal/entries.js';
import { swept } from '../history/support.js';
import { outcome, useHufu } from '../support/hufu.js';
import { createPerson, listAll } from '../support/people.js';
import { lacks } from '../support/programs.js';
import { measure } from '../support/query-costs.js';

const ROWS = 20_000;
const PAGE = 10;
const START = Date.now() - 2 * ROWS * 1000;
const at = (row) => new Date(START + row * 1000);

/**
 * Of the users, the last 2% are named `recent`, the last 20% are disabled, and the 20% before those have a role.
 * Everyone has a tenant: `big` up to the middle, and then one for each hundred. The last 2% also have a plan.
 */
const FILL = [
  `insert into users (id, state, username, username_key, nickname, avatar, created_at)
   select n, case when n > ${ROWS * 0.8} then 'disabled' else 'enabled' end, name, name, '', '', now()
   from generate_series(1, ${ROWS}) as n, concat(case when n > ${ROWS * 0.98} then 'recent' else 'user' end, n) as name`,
  `insert into user_roles select n, 1 from generate_series(${ROWS * 0.6 + 1}, ${ROWS * 0.8}) as n`,
  `insert into user_attributes select n, 'tenant', case when n <= ${ROWS / 2} then 'big' else (n / 100)::text end
   from generate_series(1, ${ROWS}) as n`,
  `insert into user_attributes select n, 'plan', 'big' from generate_series(${ROWS * 0.98 + 1}, ${ROWS}) as n`,
  // The older half is user 1's refreshes. The newer half is the logins of everyone else.
  `insert into audit_log (at, kind, user_id, session_id, reason, actor, ip, platform, user_agent, request_id, detail)
   select to_timestamp(${START / 1000} + n), case when old then 'refresh' else 'login' end, case when old then 1 else n end,
     lpad(n::text, 16, 's'), '', '', '', '', '', '', ''
   from generate_series(1, ${ROWS}) as n, lateral (select n <= ${ROWS / 2} as old) as age`,
];

describe.each(lacks('postgres') ? ['embedded'] : ['embedded', 'postgres'])('a page on the %s store', (store) => {
  const hufu = useHufu({ store, demoUsers: false });
  const bulk = () => hufu.server.core.database.bulk;
  const run = (statement) => sql.raw(statement).execute(bulk());
  const numbers = (first, step = 1) => Array.from({ length: PAGE }, (_, index) => `${first + index * step}`);
  const prefixes = (text) => namePrefixes(text, 'CN');

  beforeAll(async () => {
    for (const statement of FILL) await run(statement);
  });

  describe.each(['without', 'with'])('%s statistics', (statistics) => {
    beforeAll(async () => void (statistics === 'with' && (await run('analyze'))));

    // A prefix costs a few times its matches at most, or a few times the users before its page if those are fewer.
    it.each([
      ['no filter', {}, numbers(1), 5 * PAGE],
      ['a prefix that nearly everyone has', { prefixes: prefixes('user') }, numbers(1), 5 * PAGE],
      ['a prefix that nobody has', { prefixes: prefixes('nobody') }, [], PAGE],
      ['a prefix that one recent user has', { prefixes: prefixes('recent19999') }, ['19999'], PAGE],
      ['a prefix that the 400 latest users have', { prefixes: prefixes('recent') }, numbers(19_601), 4 * 400],
      ['a state that only recent users have', { state: 'disabled' }, numbers(16_001), 5 * PAGE],
      ['a role that only recent users have', { roleId: 1 }, numbers(12_001), 10 * PAGE],
      ['a role and a state that never meet', { roleId: 1, state: 'disabled' }, [], 10 * PAGE],
      ['a role and a common prefix', { roleId: 1, prefixes: prefixes('user') }, numbers(12_001), 10 * PAGE],
      ['an attribute that half of them have', { attribute: ['tenant', 'big'] }, numbers(1), 10 * PAGE],
      ['an attribute that a hundred recent users have', { attribute: ['tenant', '190'] }, numbers(19_000), 10 * PAGE],
      ['a common value under a rare key', { attribute: ['plan', 'big'] }, numbers(19_601), 10 * PAGE],
      ['a value that nobody has', { attribute: ['tenant', 'none'] }, [], PAGE],
      ['an attribute and a state that never meet', { attribute: ['tenant', 'big'], state: 'disabled' }, [], 10 * PAGE],
      ['an attribute and a role', { attribute: ['tenant', '150'], roleId: 1 }, numbers(15_000), 10 * PAGE],
    ])('of users with %s reads few rows', async (_, filter, ids, most) => {
      const { result, rowsRead, blocksRead } = await measure(bulk(), (db) => listUsersAfter(db, filter, '', PAGE));
      expect(result.map(({ id }) => id)).toEqual(ids);
      expect(rowsRead).toBeLessThanOrEqual(most);
      expect(blocksRead).toBeLessThanOrEqual(100 + 4 * most);
    });

    it.each([
      ['no filter', {}, numbers(ROWS, -1)],
      ['a busy user and a common kind that they lack', { userId: '1', kind: 'login' }, []],
      ['a user who was busy long ago', { userId: '1' }, numbers(ROWS / 2, -1)],
      ['a kind that was common long ago', { kind: 'refresh' }, numbers(ROWS / 2, -1)],
      ['both of them', { userId: '1', kind: 'refresh' }, numbers(ROWS / 2, -1)],
      ['both and a time', { userId: '1', kind: 'refresh', since: at(5), until: at(100) }, numbers(99, -1)],
      [
        'both, far into the list',
        { userId: '1', kind: 'refresh', before: { at: at(100), id: '100' } },
        numbers(99, -1),
      ],
      ['a time, far into the list', { until: at(9000), before: { at: at(100), id: '100' } }, numbers(99, -1)],
    ])('of audit entries with %s reads no more rows than it has', async (_, filter, ids) => {
      const { result, rowsRead, blocksRead } = await measure(bulk(), (db) =>
        searchAuditEntries(db, { ...filter, limit: PAGE }),
      );
      expect(result.map(({ id }) => `${id}`)).toEqual(ids);
      expect(rowsRead).toBeLessThanOrEqual(PAGE);
      expect(blocksRead).toBeLessThanOrEqual(PAGE);
    });

    it('of users in one state costs no more blocks further down the list', async () => {
      const blocksAfter = async (id) =>
        (await measure(bulk(), (db) => listUsersAfter(db, { state: 'enabled' }, id, PAGE))).blocksRead;
      expect(await blocksAfter('15900')).toBeLessThanOrEqual((await blocksAfter('12000')) + PAGE);
    });

    it('of users with one attribute costs no more blocks further down the list', async () => {
      const blocksAfter = async (id) =>
        (await measure(bulk(), (db) => listUsersAfter(db, { attribute: ['tenant', 'big'] }, id, PAGE))).blocksRead;
      expect(await blocksAfter('9900')).toBeLessThanOrEqual((await blocksAfter('1000')) + PAGE);
    });

    it("finds a session's login in one row", async () => {
      const found = await measure(bulk(), (db) => userOfLogin(db, '15000'.padStart(16, 's')));
      expect(found).toMatchObject({ result: '15000', rowsRead: 1 });
    });
  });

  it.each([
    [{ prefix: 'user123' }, "username like 'user123%'"],
    [{ prefix: 'user15', role: 'super_admin', enabled: true }, "username like 'user15%' and id::int > 12000"],
    [{ prefix: 'recent', enabled: false }, "username like 'recent%'"],
    [{ attribute: { key: 'tenant', value: '160' }, enabled: false }, 'id::int between 16001 and 16099'],
    [{ role: 'unknown' }, 'false'],
  ])('leads through every user of %j once, in order', async (filter, condition) => {
    const { rows } = await run(`select id from users where ${condition} order by id::int`);
    const listed = await listAll(hufu.root.admin.listUsers, 'users', { ...filter, pageSize: 37 });
    expect(listed.map(({ id }) => id)).toEqual(rows.map(({ id }) => id));
  });
});

describe.skipIf(lacks('postgres', 'redis'))('a session that is named without its user', () => {
  const hufu = useHufu({ store: 'redis', demoUsers: false });
  const verify = ({ tokens }) => outcome(hufu.client.verify({ token: tokens.accessToken }));
  const end = async (sessionId) => (await hufu.root.admin.endSessions({ filter: { sessionId } })).endedCount;
  const journal = () => entriesAfter(hufu.server.core.database.db, 0, 1000);

  /** Gives how often the store has been scanned since, and whom the journal's new entries are for. */
  async function watch() {
    await swept(hufu.server);
    const scan = vi.spyOn(hufu.server.core.sessions.store, 'scan');
    onTestFinished(() => scan.mockRestore());
    const { length } = await journal();
    return async () => ({
      scans: scan.mock.calls.length,
      journalled: [...new Set((await journal()).slice(length).map(({ change }) => change.userId))],
    });
  }

  it('is listed, counted and ended without a scan, by the server or by the follower of the journal', async () => {
    const person = await createPerson(hufu);
    const filter = { sessionId: person.session.id };
    const cost = await watch();
    expect((await hufu.root.admin.listSessions({ filter })).sessions).toMatchObject([{ userId: person.id }]);
    expect((await hufu.root.admin.countSessions({ filter })).total).toBe(1);
    expect([await end(person.session.id), await end(person.session.id)]).toEqual([1, 0]);
    expect(await verify(person)).toBe('SESSION_FORCED_OUT');
    expect(await cost()).toEqual({ scans: 0, journalled: [person.id] });
  });

  it('is found by a scan if the audit log lacks its login, and journalled for its user alone', async () => {
    const person = await createPerson(hufu);
    await hufu.server.core.audit.flush();
    await hufu.server.core.database.db.deleteFrom('audit_log').execute();
    const cost = await watch();
    expect([await end(person.session.id), await end(person.session.id)]).toEqual([1, 0]);
    expect(await cost()).toEqual({ scans: 2, journalled: [person.id] });
  });

  it('costs nothing if no session can have that id', async () => {
    const cost = await watch();
    expect([await end('cut-short'), await end('\0'.repeat(16))]).toEqual([0, 0]);
    expect(await cost()).toEqual({ scans: 0, journalled: [] });
  });

  it('is journalled for everyone if nothing tells whose it is, since Redis may have lost it', async () => {
    const cost = await watch();
    expect(await end('s'.repeat(16))).toBe(0);
    expect(await cost()).toEqual({ scans: 1, journalled: [''] });
  });
});
