import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { generatePair } from '../../src/server/tokens/key-pairs.js';
import { API_KEY, JWT_SECRET } from '../support/credentials.js';
import { bearer } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { BEST_STORE } from '../support/stores.js';

const STORES = new Set([lacks('postgres') ? 'embedded' : 'postgres', BEST_STORE]);
const { privateKey } = generatePair('EdDSA');

/** Of a JWT, the signature is the part that makes it usable. */
const TOKENS = /(?<=eyJ[\w-]+\.[\w-]+\.)[\w-]+|(?<="refresh_token":")[\da-f-]{36}/g;

async function dumpDatabase({ db }) {
  const tables = await sql`select tablename from pg_tables where schemaname = 'public'`.execute(db);
  const dump = async ({ tablename }) => (await sql`select * from ${sql.table(tablename)}`.execute(db)).rows;
  return JSON.stringify(await Promise.all(tables.rows.map(dump)));
}

async function dumpRedis(redis) {
  const readers = { string: ['get'], hash: ['hgetall'], list: ['lrange', 0, -1] };
  const dump = [];
  for (const key of await redis.command('keys', '*')) {
    const type = await redis.command('type', key);
    if (type !== 'none') dump.push(key, await redis.command(readers[type][0], key, ...readers[type].slice(1)));
  }
  return JSON.stringify(dump);
}

describe.each([...STORES])('on the %s store', (store) => {
  const hufu = useHufu({ store, env: { HUFU_REGISTRATION: 'open', JWT_PRIVATE_KEY: privateKey } });

  it('no token, password or key reaches the logs, the audit log or a store', async () => {
    const passwords = ['first-walnut-ferry', 'second-walnut-ferry', 'third-walnut-ferry', 'misplaced-walnut-ferry'];
    const [first, second, third, misplaced] = passwords;
    const [wrongKey, fingerprint] = ['a-wrong-key-that-is-nearly-right-0123456789', 'a-binding-fingerprint'];
    const bound = { 'X-Fingerprint': fingerprint, 'X-Platform': 'iOS' };
    const tokens = new Set();
    async function post(status, path, body, headers) {
      const answer = await hufu.http.post(path, body, headers);
      expect(answer.status, path).toBe(status);
      for (const token of `${answer.text} ${answer.headers['set-cookie']}`.match(TOKENS) ?? []) tokens.add(token);
      return answer.body;
    }

    const strict = (await post(201, '/api/auth/register', { userName: 'chen', password: first })).data;
    const userId = String(strict.user.id);
    await post(
      200,
      '/api/auth/change-password',
      { oldPassword: first, newPassword: second },
      bearer(strict.accessToken),
    );
    await post(200, '/api/auth/refresh-token', { refreshToken: strict.refreshToken });
    hufu.clock.advance('1m');
    await post(401, '/api/auth/refresh-token', { refreshToken: strict.refreshToken });
    await hufu.root.admin.updateUser({ userId, password: third });

    const sliding = await post(200, '/api/v1/user/login', { account: 'chen', password: third });
    await post(200, `/api/v1/auth/refresh?token=${sliding.token}`, { token: sliding.token });
    const device = (await post(200, '/api/v2/user/login', { user_id: userId }, { ...bound, 'X-Api-Key': API_KEY }))
      .data;
    await post(200, '/api/v2/user/refreshToken', { user_id: userId, refresh_token: device.refresh_token }, bound);
    await post(200, '/api/auth/login', { userName: 'chen', password: third, cookie: true });
    const { token: pair } = (await post(200, '/api/auth/login', { userName: 'chen', password: third })).data;
    await post(200, '/api/auth/logout', undefined, bearer(pair.accessToken));

    // Mistakes put secrets where none belongs.
    await post(401, '/api/auth/login', { userName: misplaced, password: 'chen' });
    await post(401, '/api/auth/login', { userName: 'chen', password: first });
    await post(400, '/api/auth/login', `{"userName":"chen","password":"${third}"`);
    await post(401, '/api/auth/refresh', { refreshToken: pair.accessToken });
    await post(401, '/api/v2/user/login', { user_id: userId }, { ...bound, 'X-Api-Key': wrongKey });
    await post(404, `/api/auth/${pair.refreshToken}`, {});
    // Postgres quotes the row that it refuses, hash and all.
    const { database, audit } = hufu.server.core;
    await sql`alter table users add check (username <> 'refused')`.execute(database.db);
    expect(await outcome(hufu.createUser({ username: 'refused', password: first }))).toBe('INTERNAL');

    await audit.flush();
    const places = {
      logs: JSON.stringify(hufu.logs),
      audit: JSON.stringify(await hufu.root.admin.listAuditEntries({ pageSize: 1000 })),
      database: await dumpDatabase(database),
      ...(hufu.redis && { redis: await dumpRedis(hufu.redis) }),
    };
    const keys = [API_KEY, wrongKey, JWT_SECRET, privateKey.split('\n')[1]];
    expect(tokens.size).toBeGreaterThanOrEqual(12);
    for (const [place, text] of Object.entries(places)) {
      expect(text, place).toContain(userId);
      const secrets = [...tokens, ...passwords, ...keys, fingerprint, ...(place === 'database' ? [] : ['$argon2'])];
      expect(
        secrets.filter((secret) => text.includes(secret)),
        place,
      ).toEqual([]);
    }
  });
});
