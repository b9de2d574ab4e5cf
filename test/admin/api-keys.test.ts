import { execFileSync } from 'node:child_process';
import { expect, it, vi } from 'vitest';
import { createKey } from '../support/api-keys.js';
import { findProgram } from '../support/host.js';
import { outcome, untilTheEnd, useHufu } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { auditOf, createHolder } from '../support/people.js';
import { describeStores } from '../support/stores.js';

const DAY = 86_400;

describeStores('a stored API key', (store) => {
  const hufu = useHufu({ store, demoUsers: false });
  const create = (request, as) => (as ? hufu.client : hufu.root).apiKeys.createApiKey(request, as);
  const use = ({ key }, { client } = hufu) => outcome(client.admin.listUsers({}, { apiKey: key }));
  const listed = async (name) => (await hufu.root.apiKeys.listApiKeys()).apiKeys.find((key) => key.name === name);
  const entries = async (kind) => (await hufu.root.admin.listAuditEntries({ kind })).entries;

  it('works until it is revoked, and its name can then be given to another', async () => {
    const made = await create({ name: ' ｓｍｓ ', permissions: ['users:list', 'users:list'] });
    expect(made.key).toMatch(/^hufu_[\da-f]{64}$/);
    expect(made.apiKey).toEqual({
      name: 'sms',
      permissions: ['users:list'],
      createdAt: new Date(hufu.clock()),
      createdBy: 'api-key:1',
    });
    expect([await use(made), await use({ key: ` ${made.key} ` })]).toEqual(['OK', 'OK']);
    expect(await outcome(create({ name: 'sms', permissions: ['audit:list'] }))).toBe('ALREADY_EXISTS');

    await hufu.root.apiKeys.revokeApiKey({ name: 'sms' });
    expect(await use(made)).toBe('CREDENTIALS_INVALID');
    expect(await outcome(hufu.root.apiKeys.revokeApiKey({ name: 'sms' }))).toBe('NOT_FOUND');
    const next = await create({ name: 'sms', permissions: ['users:list'] });
    expect([await use(made), await use(next)]).toEqual(['CREDENTIALS_INVALID', 'OK']);
    expect((await listed('sms')).lastUsedAt).toEqual(new Date(hufu.clock()));

    const succeeded = async (kind) => (await entries(kind)).filter(({ reason }) => !reason).map(({ detail }) => detail);
    expect(await succeeded('api_key_create')).toEqual(['sms +users:list', 'sms +users:list']);
    expect(await succeeded('api_key_revoke')).toEqual(['sms']);
  });

  it('is named in the audit log, and the list shows its last use', async () => {
    const key = await createKey(hufu, 'users:write');
    expect((await listed(key.name)).lastUsedAt).toBeUndefined();
    hufu.clock.advance('1h');
    await hufu.client.admin.createUser({ username: 'made-by-key' }, key.as);
    const usedAt = new Date(hufu.clock());
    hufu.clock.advance('1h');
    expect((await listed(key.name)).lastUsedAt).toEqual(usedAt);
    expect((await entries('user_create'))[0].actor).toBe(`api-key:${key.name}`);
  });

  it('leaves an audit entry about the user whom it may not sign in', async () => {
    const [key, { id }] = [await createKey(hufu, 'users:list'), await hufu.createUser({ password: '' })];
    await outcome(hufu.client.login({ trustedUserId: id, device: { ip: '203.0.113.9' } }, key.as));
    expect(await auditOf(hufu, { id }, 'login')).toMatchObject([
      { reason: 'PERMISSION_DENIED', actor: `api-key:${key.name}`, ip: '203.0.113.9' },
    ]);
  });

  it('is announced a week before it expires, and is then refused by name', async () => {
    const metric = async (...sample) => (await scrape(hufu.server)).sum(...sample);
    const made = await create({ name: 'short', permissions: ['users:list'], lifetime: { seconds: 8 * DAY } });
    expect([await use(made), await metric('hufu_api_keys_expiring')]).toEqual(['OK', 0]);
    hufu.clock.advance(8 * DAY * 1000 - 1);
    expect([await use(made), await metric('hufu_api_keys_expiring')]).toEqual(['OK', 1]);
    hufu.clock.advance(1);
    await expect(hufu.client.admin.listUsers({}, { apiKey: made.key })).rejects.toMatchObject({
      reason: 'CREDENTIALS_INVALID',
      message: 'the API key short has expired',
    });
    expect(await metric('hufu_api_key_refusals_total', { cause: 'expired' })).toBe(1);
    expect((await listed('short')).expiresAt).toEqual(new Date(hufu.clock()));
  });

  it('cannot hold more than its maker, or be revoked by somebody who holds less', async () => {
    const strong = await createKey(hufu, 'users:list', 'audit:list');
    const own = ['hufu:manage-keys', 'users:list'];
    for (const { as } of [await createKey(hufu, ...own), await createHolder(hufu, ...own)]) {
      await expect(create({ name: 'more', permissions: ['users:list', 'audit:list'] }, as)).rejects.toThrow(
        'granting the permission audit:list needs a caller who has it',
      );
      await expect(hufu.client.apiKeys.revokeApiKey({ name: strong.name }, as)).rejects.toThrow(
        `the API key ${strong.name} has the permission audit:list, which the caller lacks`,
      );
      await create({ name: 'same', permissions: own }, as);
      await hufu.client.apiKeys.revokeApiKey({ name: 'same' }, as);
    }
    expect(await use(strong)).toBe('OK');
  });

  it('cannot outlast the key that made it', async () => {
    const permissions = ['hufu:manage-keys'];
    const parent = await create({ name: 'parent', permissions, lifetime: { seconds: DAY } });
    const as = { apiKey: parent.key };
    const longer = create({ name: 'child', permissions, lifetime: { seconds: DAY + 1 } }, as);
    expect(await outcome(longer)).toBe('PERMISSION_DENIED');
    expect((await create({ name: 'child', permissions }, as)).apiKey.expiresAt).toEqual(parent.apiKey.expiresAt);
  });

  it.each([
    [{ name: '' }, 'name is required'],
    [{ name: '２' }, 'name must not be a number'],
    [{ name: 'a b' }, 'name must be 1 to 64'],
    [{ permissions: [] }, 'permissions needs at least one permission'],
    [{ permissions: ['hufu:issue-code'] }, 'no such permission: hufu:issue-code'],
    [{ permissions: Array.from({ length: 257 }, (_, n) => `p${n}`) }, 'permissions are over 256'],
    ...[0, -1, 1e11].map((seconds) => [{ lifetime: { seconds } }, 'lifetime must be from 1 second to 10 years']),
  ])('is not made of a bad request (%#)', async (fields, message) => {
    await expect(create({ name: 'bad', permissions: ['users:list'], ...fields })).rejects.toThrow(message);
    expect(await listed('bad')).toBeUndefined();
  });

  it('costs no query when it is right, and one at a time when it is wrong', async () => {
    const key = await createKey(hufu, 'users:list');
    await use(key);
    const { keyCheck, roles } = hufu.server.core;
    const refresh = vi.spyOn(roles, 'refresh');
    const right = keyCheck.identify(key.key);
    await Promise.resolve();
    expect(refresh).not.toHaveBeenCalled();
    await right;

    const wrong = Array.from({ length: 200 }, (_, n) => keyCheck.identify(`hufu_${`${n}`.padStart(64, '0')}`));
    expect(new Set(await Promise.all(wrong.map(outcome)))).toEqual(new Set(['CREDENTIALS_INVALID']));
    // The server also refreshes by itself, four times a second.
    expect(refresh.mock.calls.length).toBeLessThan(20);
    refresh.mockRestore();
  });

  it.skipIf(store === 'embedded')('works on another replica at once, and is in no log or dump', async () => {
    const replica = await untilTheEnd(hufu.replica());
    const keys = [];
    for (let round = 0; round < 5; round++) {
      keys.push(await createKey(hufu, 'users:list'));
      expect(await use(keys.at(-1), replica)).toBe('OK');
    }
    expect(await outcome(hufu.root.apiKeys.revokeApiKey({ name: keys[0].key }))).toBe('INVALID_ARGUMENT');
    expect(await outcome(replica.client.admin.listRoles({}, keys[0].as))).toBe('PERMISSION_DENIED');
    await Promise.all([hufu, replica].map(({ server }) => server.core.audit.flush()));

    const dump = execFileSync(findProgram('pg_dump'), [`--dbname=${hufu.env.DATABASE_URL}`], { encoding: 'utf8' });
    const everything = dump + JSON.stringify([hufu.logs, replica.logs]) + (await scrape(replica.server)).text;
    expect(dump).toContain(keys[0].name);
    for (const { key } of keys) expect(everything).not.toContain(key.slice(5, 25));
  });
});
