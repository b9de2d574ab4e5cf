import { describe, expect, it } from 'vitest';
import { Encryption } from '../../src/server/credentials/encryption.js';
import { readServerSettings } from '../../src/server/settings.js';
import { API_KEY, ENCRYPTION_KEY, PASSWORD, TEST_ENV } from '../support/credentials.js';
import { bearer } from '../support/http.js';
import { outcome, startHufu, untilTheEnd } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { createPerson } from '../support/people.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { createEnrolled } from '../support/second-factor.js';

const [OLD, NEW] = [ENCRYPTION_KEY, `next-${ENCRYPTION_KEY}`];
const keys = (key = '', previous = '') => ({
  env: { HUFU_ENCRYPTION_KEY: key, HUFU_ENCRYPTION_KEY_PREVIOUS: previous },
});

const reencrypt = ({ target }, ...flags) =>
  runHufu(['keys', 'reencrypt', ...flags], { HUFU_GRPC_TARGET: target, HUFU_API_KEY: API_KEY });

describe.skipIf(lacks('postgres', 'redis')).each(['postgres', 'redis'])(
  'the encryption key, on the %s store',
  (store) => {
    it('rotates across replicas, with nobody locked out at any step', async () => {
      const first = await untilTheEnd(startHufu({ store }));
      const users = [await createEnrolled(first)];
      let previous = first;

      /** Two steps of a rollout side by side: each enrols a user, and everyone signs in on both. */
      async function rollTo(settings) {
        const next = await untilTheEnd(first.replica(settings));
        for (const server of [previous, next]) users.push(await createEnrolled(server));
        for (const user of users) {
          for (const server of [previous, next])
            expect(await outcome(server.signIn(user, { otp: user.nextOtp() }))).toBe('OK');
        }
        previous = next;
      }

      await rollTo(keys(OLD, NEW));
      await rollTo(keys(NEW, OLD));
      const page = await previous.root.admin.reencryptSecrets({ pageSize: 1 });
      expect(page).toMatchObject({ reencryptedCount: 1, nextPageToken: expect.stringMatching(/./) });
      expect(await reencrypt(previous)).toMatchObject({
        code: 0,
        stdout: 'Re-encrypted 3 secrets; 2 already used the current key.\n',
      });
      await rollTo(keys(NEW));
      expect(await outcome(first.signIn(users[0], { otp: users[0].nextOtp() }))).toBe('UNAVAILABLE');
    });

    it.each([
      ['no key', keys()],
      ['another key', keys(NEW)],
    ])('is missed by a server with %s, which lets no enrolled user in and counts no failure', async (_, settings) => {
      const hufu = await untilTheEnd(startHufu({ store }));
      const user = await createEnrolled(hufu);
      await hufu.client.account.enrollTotp(
        { password: PASSWORD },
        (await createPerson(hufu, { password: PASSWORD })).as,
      );
      const lacking = await untilTheEnd(hufu.replica(settings));
      const otp = user.nextOtp();
      for (const given of [user.recoveryCodes[0], ...Array(10).fill(otp)]) {
        expect(await outcome(lacking.signIn(user, { otp: given }))).toBe('UNAVAILABLE');
      }
      const withoutOtp = await outcome(lacking.client.login({ account: user.account, password: PASSWORD }));
      expect(withoutOtp).toBe(settings.env.HUFU_ENCRYPTION_KEY ? 'SECOND_FACTOR_REQUIRED' : 'UNAVAILABLE');
      expect(JSON.stringify(lacking.logs)).toContain('HUFU_ENCRYPTION_KEY');
      expect(
        (await scrape(lacking.server)).sum('hufu_second_factor_checks_total', { outcome: 'unreadable' }),
      ).toBeGreaterThan(10);

      expect(await outcome(lacking.client.login({ account: 'demo', password: 'demo1234' }))).toBe('OK');
      expect(await outcome(lacking.client.verify({ token: user.tokens.accessToken }))).toBe('OK');
      const attempt = await reencrypt(lacking);
      expect([attempt.code, attempt.stderr]).toEqual([1, expect.stringContaining('HUFU_ENCRYPTION_KEY')]);
      expect(await outcome(hufu.signIn(user, { otp }))).toBe('OK');

      await lacking.root.admin.resetSecondFactor({ userId: user.id });
      expect(await outcome(lacking.signIn(user))).toBe('OK');
      // The enrolment that was never confirmed is still there, and is nobody's problem.
      if (settings.env.HUFU_ENCRYPTION_KEY) expect((await reencrypt(lacking)).code).toBe(0);
    });
  },
);

it('refuses an enrolment without the key, by its name', async () => {
  const hufu = await untilTheEnd(startHufu(keys()));
  const user = await createPerson(hufu, { password: PASSWORD });
  const named = expect.stringContaining('HUFU_ENCRYPTION_KEY');
  await expect(hufu.client.account.enrollTotp({ password: PASSWORD }, user.as)).rejects.toMatchObject({
    reason: 'FAILED_PRECONDITION',
    message: named,
  });
  const answer = await hufu.http.post('/api/auth/totp', { password: PASSWORD }, bearer(user.tokens.accessToken));
  expect(answer).toMatchObject({ status: 409, body: { message: named } });
});

it.each([
  [keys('too-short').env, 'HUFU_ENCRYPTION_KEY must be 32 bytes or more'],
  [keys('', OLD).env, 'HUFU_ENCRYPTION_KEY_PREVIOUS needs HUFU_ENCRYPTION_KEY'],
  [{ HUFU_TOTP_ISSUER: 'Shop: staging' }, 'HUFU_TOTP_ISSUER must be up to 64 characters, without a colon'],
])('refuses to start with a setting that cannot work (%#)', (env, problem) => {
  expect(() => readServerSettings({ ...TEST_ENV, ...env }, { embedded: true })).toThrow(problem);
});

it('encrypts one secret differently each time, and decrypts nothing that was altered or cut', () => {
  const [encryption, secret] = [new Encryption(OLD), Buffer.from('twenty bytes of text')];
  const text = encryption.encrypt(secret);
  expect(encryption.encrypt(secret)).not.toBe(text);
  expect(encryption.decrypt(text).secret).toEqual(secret);
  const altered = text.split('.').map((part) => text.replace(part, (part[0] === 'A' ? 'B' : 'A') + part.slice(1)));
  for (const bad of [...altered, text.slice(0, -6), '']) expect(encryption.decrypt(bad)).toBeUndefined();
});
