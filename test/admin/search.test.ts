import { beforeAll, describe, expect, inject, it, onTestFinished } from 'vitest';
import { migratePostgres } from '../../src/cli/migrate.js';
import { startHufu, useHufu } from '../support/hufu.js';
import { createRole, listAll } from '../support/people.js';
import { query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { describeStores } from '../support/stores.js';

const PEOPLE = [
  { id: '1', username: 'Lin', email: 'Lin@Example.com', phone: '13800005678', nickname: '小林（客服）' },
  { id: '2', username: 'linda', email: 'ada@bücher.example', phone: '+447700905678', nickname: 'Linda' },
  { id: '3', username: 'a_b', nickname: '100% Ｔｏｍ' },
  { id: '4', username: 'axb', nickname: '1000 Анна-Мария' },
  { id: '5', username: 'back\\slash', nickname: 'ÉLODIE' },
  { id: '6', username: 'greek', nickname: 'Οδυσσέας' },
  { id: '7', username: 'coder', nickname: '👩\u200d💻 Zoe\u0308' },
  { id: '8', username: 'ira', nickname: 'LIN' },
  { id: '9', username: 'mj', nickname: 'O’Hara' },
  { id: '5678', username: 'zed' },
  { id: 'c0ffee00-0000-4000-8000-00000000000a', username: 'uuid' },
];

const SEARCHES = [
  ['LIN', ['1', '8', '2']],
  [' ｌｉｎｄ\u200b ', ['2']],
  ['lin@ex', ['1']],
  ['ada@xn--bcher-kva.example', ['2']],
  ['IRA', ['8']],
  ['138 0000', ['1']],
  ['+86 138-0000-5678', ['1']],
  ['0044 (0)7700', ['2']],
  ['5678', ['5678', '1', '2']],
  ['٥٦٧٨', ['5678', '1', '2']],
  ['９０ ５６-７８', ['2']],
  ['678', []],
  ['567', []],
  ['C0FFEE00-0000-4000-8000-00000000000A', [PEOPLE.at(-1).id]],
  ['小', ['1']],
  ['小林（客', ['1']],
  ['林', []],
  ['a_', ['3']],
  ['100%', ['3']],
  ['%', []],
  ['back\\', ['5']],
  ['1000 анна-м', ['4']],
  ['élo', ['5']],
  ["o'ha", ['9']],
  ['ΟΔΥΣ', ['6']],
  ['ΟΔΥΣΣΈΑΣ', ['6']],
  ['👩\u200d💻', ['7']],
];
/** Postgres can make forms plain only in UTF-8. */
const IN_OTHER_FORMS = [
  ['小林(客服)', ['1']],
  ['100% tom', ['3']],
  ['👩\u200d💻 zoë', ['7']],
];

async function idsOf(hufu, request) {
  return (await listAll(hufu.root.admin.searchUsers, 'users', request)).map(({ id }) => id);
}

describeStores('a search for users', (store) => {
  const hufu = useHufu({ store, demoUsers: false });
  const search = (request) => hufu.root.admin.searchUsers(request);
  beforeAll(async () => expect((await hufu.root.admin.importUsers({ users: PEOPLE })).problems).toEqual([]));

  it.each([...SEARCHES, ...IN_OTHER_FORMS])('by %j finds %j, on pages of any size', async (text, ids) => {
    expect(await search({ query: text })).toMatchObject({ users: ids.map((id) => ({ id })), nextPageToken: '' });
    expect(await idsOf(hufu, { query: text, pageSize: 1 })).toEqual(ids);
  });

  it('follows changes, takes a role and a state, and finds no deleted user', async () => {
    const role = await createRole(hufu, 'orders:read');
    const { id: userId } = await hufu.createUser({ username: 'wu', nickname: 'Before', roles: [role], password: '' });
    const other = await hufu.createUser({ username: 'afterwards', password: '' });
    await hufu.root.admin.updateUser({ userId, nickname: 'After', enabled: false });
    expect(await idsOf(hufu, { query: 'before' })).toEqual([]);
    expect(await idsOf(hufu, { query: 'after', enabled: true })).toEqual([other.id]);
    expect(await idsOf(hufu, { query: 'after', role: 'unknown' })).toEqual([]);
    expect((await search({ query: 'after', role, enabled: false })).users).toMatchObject([
      { id: userId, roles: [{ key: role, permissions: [] }] },
    ]);

    await hufu.root.admin.deleteUser({ userId });
    expect(await idsOf(hufu, { query: userId })).toEqual([]);
  });

  it.each([
    [{}, 'query', 'required'],
    [{ query: ' \u200b ' }, 'query', 'required'],
    [{ query: 'a\0b' }, 'query', 'malformed'],
    [{ query: 'a'.repeat(255) }, 'query', 'too_long'],
    ...['1', '0::\0', '99::'].map((token) => [{ query: 'a', pageToken: btoa(token) }, 'page_token', 'malformed']),
  ])('refuses %j', async (request, field, rule) => {
    await expect(search(request)).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT', violation: { field, rule } });
  });
});

describe.skipIf(lacks('postgres'))('a search for users', () => {
  it.each([
    ['turkish', "locale_provider icu icu_locale 'tr-TR'", [...SEARCHES, ...IN_OTHER_FORMS]],
    ['ascii', "encoding 'SQL_ASCII'", SEARCHES],
  ])('finds the same in a database that is %s', async (name, options, searches) => {
    await query(inject('postgresUrl'), `create database search_${name} template template0 ${options}`);
    const DATABASE_URL = inject('postgresUrl').replace(/postgres$/, `search_${name}`);
    await migratePostgres(DATABASE_URL);
    const hufu = await startHufu({ env: { DATABASE_URL }, demoUsers: false });
    onTestFinished(hufu.stop);
    await hufu.root.admin.importUsers({ users: PEOPLE });
    for (const [text, ids] of searches) expect(await idsOf(hufu, { query: text, pageSize: 2 }), text).toEqual(ids);
  });
});
