import { sql } from 'kysely';
import { getCountries, getExampleNumber, parsePhoneNumberFromString } from 'libphonenumber-js';
import examples from 'libphonenumber-js/mobile/examples';
import { describe, expect, it, onTestFinished } from 'vitest';
import { foldPhone } from '../../src/server/accounts/identifiers.js';
import { phoneKey, phoneSpellings } from '../../src/server/accounts/phones.js';
import { TypedAccount } from '../../src/server/accounts/typed-account.js';
import { readServerSettings } from '../../src/server/settings.js';
import { API_KEY, PASSWORD, TEST_ENV } from '../support/credentials.js';
import { outcome, useHufu } from '../support/hufu.js';
import { runHufu } from '../support/processes.js';

/** Starts a server in this region for the enclosing `describe`. */
function useRegion(region) {
  const env = { HUFU_PHONE_REGION: region, HUFU_THROTTLE_USER_ADDRESS: '2', HUFU_REGISTRATION: 'open' };
  const hufu = useHufu({ env, demoUsers: false });
  const create = async (fields) => (await hufu.createUser({ password: '', ...fields })).id;
  return {
    hufu,
    create,
    /** A user whose name no check has seen, as a server that compared fewer spellings left them. */
    async plant(column, name) {
      const id = await create();
      const set = sql`${sql.ref(column)} = ${name}`;
      const key = column === 'phone' ? sql`` : sql`, ${sql.ref(`${column}_key`)} = ${name}`;
      await sql`update users set ${set} ${key} where id = ${id}`.execute(hufu.server.core.database.db);
      return id;
    },
    find: (account, { root } = hufu) =>
      root.admin.getUser({ account }).then(
        ({ user }) => user.id,
        ({ reason }) => reason,
      ),
    list: async (prefix) => (await hufu.root.admin.listUsers({ prefix })).users.map(({ id }) => id),
    importFile: (input) =>
      runHufu(
        ['users', 'import', '-', '--without-passwords', '--json'],
        { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY },
        { input },
      ).then(({ stdout }) => JSON.parse(stdout)),
  };
}

describe('in the default region', () => {
  const { hufu, create, plant, find, list, importFile } = useRegion('');
  const login = (account, password = PASSWORD) => outcome(hufu.client.login({ account, password }));

  it.each([
    ['phone', '+61491570110', ['+61 0491 570 110', '0061491570110', '61491570110', '＋６１ 491 570 110']],
    ['phone', '+12025550143', ['+1.202.555.0143', '1 (202) 555-0143', '001 202 555 0143']],
    ['phone', '+44 (0)7700 900123', ['+447700900123', '0044 7700 900123']],
    ['phone', '447700900124', ['+44 7700 900124', '+44 (0)7700 900124']],
    ['phone', '14155550124', ['+1 415 555 0124']],
    ['phone', '0033 6 39 98 00 01', ['+33639980001']],
    ['phone', '010-6552 9988', ['+86 10 6552 9988', '0086 010 65529988']],
    ['phone', '139.0000.0100', ['+86 139 0000 0100', '013900000100']],
    ['email', 'Ada@Bücher.test', ['ada@xn--bcher-kva.test', 'ADA@BU\u0308CHER.TEST']],
    ['email', 'bo@xn--fsqu00a.test', ['bo@例子.test', 'bo@例子。test']],
    ['username', 'cy@bücher.test', ['cy@xn--bcher-kva.test']],
  ])('finds the %s %s by its other spellings, and gives none of them to another user', async (field, name, others) => {
    const [id, other] = [await create({ [field]: name }), await create()];
    for (const spelling of [name, ...others]) {
      expect(await find(spelling), spelling).toBe(id);
      for (const claim of [{ [field]: spelling }, { username: spelling }]) {
        expect(await outcome(create(claim)), spelling).toBe('ALREADY_EXISTS');
        expect(await outcome(hufu.root.admin.updateUser({ userId: other, ...claim })), spelling).toBe('ALREADY_EXISTS');
        const answer = await hufu.root.admin.importUsers({ users: [{ id: 'imported', ...claim }] });
        expect(answer.problems, spelling).toHaveLength(1);
      }
    }
    expect(await outcome(hufu.root.admin.updateUser({ userId: id, [field]: others[0] }))).toBe('OK');
  });

  it('signs a user in by another spelling, and refuses it to a registration and as an id', async () => {
    await create({ phone: '+61491570111', email: 'di@bücher.test', password: PASSWORD });
    expect([await login('0061 0491 570 111'), await login('di@xn--bcher-kva.test')]).toEqual(['OK', 'OK']);
    const registration = hufu.client.account.register({ username: '+61.491.570.111', password: PASSWORD });
    expect(await outcome(registration)).toBe('ALREADY_EXISTS');
    expect(await outcome(create({ id: '61491570111' }))).toBe('ALREADY_EXISTS');
  });

  it.each([
    ['139 0000 0200', '13900000200'],
    ['+861390000020-1', '13900000201'],
    ['(0044) 7700.900202', '+447700900202'],
    ['447700900203', '+447700900203'],
    ['139\u20130000\u20130204', '13900000204'],
    ['+44770090020-5', '+447700900205'],
  ])('gives nobody the phone that the user name %s spells', async (username, phone) => {
    await create({ username });
    expect(await outcome(create({ phone }))).toBe('ALREADY_EXISTS');
    const batch = Array.from({ length: 999 }, (_, index) => ({ phone: `+4479${10_000_000 + index * 89_989}` }));
    const { problems } = await hufu.root.admin.importUsers({ users: [...batch, { phone }], dryRun: true });
    expect(problems).toMatchObject([{ index: 999, field: 'phone' }]);
  });

  it('keeps apart what only looks alike', async () => {
    const names = [
      { phone: '13125550100' },
      { phone: '+13125550100' },
      { username: '2024.0001' },
      { username: '20240001' },
      { email: 'ed@ü.test' },
      { email: 'ed@ü.test/x' },
    ];
    const ids = [];
    for (const name of names) ids.push(await create(name));
    expect(await Promise.all(names.map((name) => find(Object.values(name)[0])))).toEqual(ids);
    await create({ phone: '+14155550101' });
    expect(await find('+86 141 5555 0101')).toBe('USER_NOT_FOUND');
    expect(await outcome(create({ phone: '13900000300.0' }))).toBe('INVALID_ARGUMENT');
  });

  it('leaves two users their own spellings of one name, and takes a third spelling for neither', async () => {
    const names = [
      ['phone', '+447700900300'],
      ['phone', '+4407700900300'],
      ['username', '+44.7700.900300'],
      ['email', 'fay@bücher.test'],
      ['email', 'fay@xn--bcher-kva.test'],
    ];
    const ids = [];
    for (const [column, name] of names) ids.push(await plant(column, name));
    for (const [index, [field, name]] of names.entries()) {
      expect(await find(name)).toBe(ids[index]);
      expect(await outcome(hufu.root.admin.updateUser({ userId: ids[index], [field]: name, nickname: 'x' }))).toBe(
        'OK',
      );
    }
    expect(await find('00447700900300')).toBe('USER_NOT_FOUND');

    const users = await Promise.all(ids.map(async (userId) => (await hufu.root.admin.getUser({ userId })).user));
    const file = users.map(({ username, email, phone }) => `${JSON.stringify({ username, email, phone })}\n`).join('');
    expect(await importFile(file)).toMatchObject({ skipped: 5, imported: 0, problemCount: 0 });
  });

  it('imports the pairs of an export when told to, in one batch or in several, but never one spelling twice', async () => {
    const users = [
      { id: 'pair1', phone: '+447700900350', email: 'kai@bücher.test' },
      { id: 'pair2', phone: '00447700900350' },
      { id: 'pair3', username: '447700900350', email: 'kai@xn--bcher-kva.test' },
    ];
    const send = (batch, allowOtherSpellings = true) =>
      hufu.root.admin.importUsers({ users: batch, allowOtherSpellings });
    expect((await send(users, false)).problems).toHaveLength(3);
    expect(await send(users.slice(0, 2))).toMatchObject({ importedCount: 2, problems: [] });
    expect(await send(users)).toMatchObject({ importedCount: 1, skippedCount: 2, problems: [] });
    for (const { id, ...names } of users) for (const name of Object.values(names)) expect(await find(name)).toBe(id);
    expect((await send([{ id: 'pair4', username: '+447700900350' }])).problems).toHaveLength(1);
  });

  it('skips an imported user who is there under other spellings', async () => {
    await create({ username: '', phone: '+4407700900400', email: 'gil@bücher.test' });
    const users = [{ phone: '+447700900400', email: 'gil@xn--bcher-kva.test' }];
    expect(await hufu.root.admin.importUsers({ users })).toMatchObject({ skippedCount: 1, problems: [] });
  });

  it.each([
    [{ phone: '+447700900500' }, ['+44 7700 900500', '00447700900500', '44 07700 900500']],
    [{}, ['+44 7700 900501', '00447700900501', '44 07700 900501']],
    [{ email: 'hu@bücher.test' }, ['hu@bücher.test', 'hu@xn--bcher-kva.test', 'HU@bücher.test']],
    [{}, ['io@bücher.test', 'io@xn--bcher-kva.test', 'IO@bücher.test']],
    [{ id: '77001' }, ['77001', '770-01', '77.001']],
    [{}, ['77902', '779-02', '77.902']],
  ])('throttles all spellings as one, whether or not the account exists (%#)', async (fields, spellings) => {
    await create(fields);
    const outcomes = [];
    for (const spelling of spellings) outcomes.push(await login(spelling, 'not-the-password'));
    expect(outcomes).toEqual(['CREDENTIALS_INVALID', 'CREDENTIALS_INVALID', 'RATE_LIMITED']);
  });

  it('lists users by the start of any spelling', async () => {
    const mobile = await create({ phone: '18800000001' });
    const french = await create({ phone: '+33 (0)1 99 00 12 34', email: 'jo@xn--mller-kva.test' });
    const abroad = await create({ phone: '+18805550100' });
    for (const prefix of ['188', '188 0000', '+86 188']) expect(await list(prefix), prefix).toEqual([mobile]);
    for (const prefix of ['+33 1 99', '0033 01', 'jo@müller']) expect(await list(prefix), prefix).toEqual([french]);
    expect(await list('+1 88')).toEqual([abroad]);
  });
});

describe('in another region', () => {
  const { hufu, create, find, list, importFile } = useRegion('us');

  it.each([
    ['(202) 555-0150', ['+1 202 555 0150', '1-202-555-0150']],
    ['+13125550151', ['312.555.0151', '1 312 555 0151']],
    ['13055550154', ['(305) 555-0154', '+1 305 555 0154']],
    ['+447700900152', ['011 44 7700 900152', '0044 7700 900152']],
    ['+86 139 0000 0153', ['13900000153', '011 86 139 0000 0153']],
  ])('finds %s as it is dialled there, and lets no other user take that', async (phone, others) => {
    const id = await create({ phone });
    for (const spelling of others) {
      expect(await find(spelling), spelling).toBe(id);
      expect(await outcome(create({ username: spelling })), spelling).toBe('ALREADY_EXISTS');
      expect(await outcome(create({ phone: spelling })), spelling).toBe('ALREADY_EXISTS');
    }
    expect(await list(others[0].slice(0, -1))).toEqual([id]);
  });

  it('never takes a number that is typed with +86 for one of the region', async () => {
    await create({ phone: '+1 312 555 0161' });
    expect(await find('+86 131 2555 0161')).toBe('USER_NOT_FOUND');
  });

  it('leaves everyone the phone that they gave when the region changes', async () => {
    const phones = ['202 555 0170', '+44 20 2555 0170', '+1 202 555 0171', '13900000172'];
    const ids = [];
    for (const phone of phones) ids.push(await create({ phone }));
    const moved = await hufu.replica({ env: { HUFU_PHONE_REGION: 'GB' } });
    onTestFinished(moved.stop);
    expect(await Promise.all(phones.map((phone) => find(phone, moved)))).toEqual(ids);
  });

  it('lets no id spell a phone, whichever of the two comes first', async () => {
    await create({ id: '2025550190' });
    expect(await outcome(create({ phone: '+1 202 555 0190' }))).toBe('ALREADY_EXISTS');
    const owner = await create({ id: 'owner', phone: '+1 202 555 0191' });
    expect([await create(), await find('2025550191')]).toEqual(['2025550192', owner]);
  });

  it('finds two spellings of a phone in different batches of a file, before it imports anyone', async () => {
    const between = Array.from({ length: 1000 }, (_, index) => `filler${index},\n`).join('');
    const report = await importFile(`username,phone\nfirst,(202) 555-0180\n${between}last,+12025550180\n`);
    expect(report).toMatchObject({ imported: 0, problems: [{ line: 1003, message: 'is also the phone on line 2' }] });
    expect(await find('first')).toBe('USER_NOT_FOUND');
  });
});

it("matches every country's mobile between its national and its international spelling", () => {
  const missed = getCountries().filter((region) => {
    const number = getExampleNumber(region, examples);
    // Tokelau and Tristan da Cunha dial fewer digits than any phone may have.
    if (number.nationalNumber.length < 5) return false;
    const spellings = [number.formatNational(), number.formatInternational()];
    return [spellings, spellings.toReversed()].some(([given, typed]) => {
      const row = { id: '1', username_key: null, email_key: null, phone: foldPhone(given) };
      const account = new TypedAccount(typed, region);
      return !account.spellings.includes(row.phone) || account.matches([row]).length === 0;
    });
  });
  expect(missed).toEqual([]);
});

it("reads every country's mobile as the library does, with or without its national prefix", () => {
  const misread = getCountries().flatMap((region) => {
    const number = getExampleNumber(region, examples);
    const [code, national] = [number.countryCallingCode, number.formatNational()];
    return [national, `+${code} ${national}`, `+${code} 0${number.nationalNumber}`].filter((written) => {
      const [phone, parsed] = [foldPhone(written), parsePhoneNumberFromString(written, region)];
      if (!phone || !parsed?.isValid() || code === '86') return false;
      return phoneKey(phone, region) !== parsed.number || !phoneSpellings(parsed.number, region).includes(phone);
    });
  });
  expect(misread).toEqual([]);
});

it.each(['UK', '+44', 'China'])('refuses the region %s', (HUFU_PHONE_REGION) => {
  expect(() => readServerSettings({ ...TEST_ENV, HUFU_PHONE_REGION }, { embedded: true })).toThrow(
    'HUFU_PHONE_REGION must be the two-letter ISO code',
  );
});
