import { sql } from 'kysely';
import { Secret } from 'otpauth';
import { describe, expect, it } from 'vitest';
import { generatePair } from '../../src/server/tokens/key-pairs.js';
import { API_KEY, ENCRYPTION_KEY, JWT_SECRET, PASSWORD } from '../support/credentials.js';
import { bearer } from '../support/http.js';
import { outcome, useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { createEnrolled, issueCode } from '../support/second-factor.js';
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
  const readers = { string: ['get'], hash: ['hgetall'], list: ['lrange', 0, -1], set: ['smembers'] };
  const dump = [];
  for (const key of await redis.command('keys', '*')) {
    const type = await redis.command('type', key);
    if (type !== 'none') dump.push(key, await redis.command(readers[type][0], key, ...readers[type].slice(1)));
  }
  return JSON.stringify(dump);
}

async function readPlaces(hufu) {
  const { database, audit } = hufu.server.core;
  await audit.flush();
  return {
    logs: JSON.stringify(hufu.logs),
    audit: JSON.stringify(await hufu.root.admin.listAuditEntries({ pageSize: 1000 })),
    database: await dumpDatabase(database),
    ...(hufu.redis && { redis: await dumpRedis(hufu.redis) }),
  };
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
    const { database } = hufu.server.core;
    await sql`alter table users add check (username <> 'refused')`.execute(database.db);
    expect(await outcome(hufu.createUser({ username: 'refused', password: first }))).toBe('INTERNAL');

    const places = await readPlaces(hufu);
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

  it('no code, TOTP secret or recovery code reaches the logs, the audit log, a store or an export', async () => {
    const user = await createEnrolled(hufu);
    const headers = bearer(user.tokens.accessToken);
    const [userName, password] = [user.account, PASSWORD];
    const otps = [user.nextOtp(), user.wrongOtp()];
    const [used, resetCode] = [await issueCode(hufu, user), await issueCode(hufu, user, 'PASSWORD_RESET')];
    const post = async (path, body) => (await hufu.http.post(`/api/auth/${path}`, body, headers)).body;

    expect((await post('login', { userName, code: used, otp: otps[1] })).success).toBe(false);
    expect((await post('login', { userName, code: used, otp: otps[0] })).success).toBe(true);
    const { recoveryCodes } = (await post('totp/recovery-codes', { password, otp: user.recoveryCodes[0] })).data;
    // Mistakes put secrets where none belongs.
    await post('login', { userName: recoveryCodes[0], code: resetCode });
    await post('login', { userName, password, otp: user.secret });
    await post('login', { userName, password, otp: recoveryCodes.join(' ') });
    await post(`totp/${recoveryCodes[1]}?otp=${otps[0]}`, {});
    await post('reset-password', { userName, code: resetCode, newPassword: 'short' });
    hufu.clock.advance('1m');
    const live = await issueCode(hufu, user);
    // Postgres quotes the row that it refuses.
    await sql`alter table second_factors add check (false) not valid`.execute(hufu.server.core.database.db);
    expect((await post('login', { userName, password, otp: recoveryCodes[2] })).reason).toBe('INTERNAL');

    const bytes = Buffer.from(Secret.fromBase32(user.secret).hex, 'hex');
    const secrets = [
      ...[...user.recoveryCodes, ...recoveryCodes].flatMap((code) => [code, code.replaceAll('-', '')]),
      ...[user.secret, bytes.toString('hex'), bytes.toString('base64').slice(0, 24), bytes.toString('base64url')],
      ENCRYPTION_KEY,
      // As words, since six digits also turn up inside timestamps.
      ...[used, resetCode, live, ...otps].map((digits) => String.raw`\b${digits}\b`),
    ];
    const exported = JSON.stringify(await hufu.root.admin.exportUsers({}));
    for (const [place, text] of Object.entries({ ...(await readPlaces(hufu)), exported })) {
      expect(text, place).toContain(user.id);
      expect(
        secrets.filter((secret) => new RegExp(secret.replaceAll('+', '\\+'), 'i').test(text)),
        place,
      ).toEqual([]);
    }
  });
});
