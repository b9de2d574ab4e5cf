import { expect, it } from 'vitest';
import { decodeFields, encodeRecord } from '../../src/server/sessions/record-format.js';
import { PASSWORD } from '../support/credentials.js';
import { useHufu } from '../support/hufu.js';
import { createPerson } from '../support/people.js';
import { createEnrolled, issueCode, totpAt } from '../support/second-factor.js';

const hufu = useHufu({ demoUsers: false });

async function stored({ id, userId }) {
  return (await hufu.server.core.sessions.list(userId, { sessionId: id })).live[0];
}

it('keeps in a session the methods that its login proved, and when', async () => {
  const user = await createEnrolled(hufu);
  const { account } = user;
  const logins = [
    [['password', 'totp'], () => hufu.client.login({ account, password: PASSWORD, otp: user.nextOtp() })],
    [
      ['code', 'recovery_code'],
      async () => hufu.client.login({ account, code: await issueCode(hufu, user), otp: user.recoveryCodes[0] }),
    ],
    [['trusted', 'second_factor_checked'], () => hufu.signIn(user, { secondFactorChecked: true })],
  ];
  for (const [methods, login] of logins) {
    const { proofs, secondFactor } = await stored((await login()).session);
    expect([proofs, secondFactor]).toEqual([methods.map((method) => ({ method, at: hufu.clock() })), true]);
  }
});

it('adds a second factor that is confirmed later, at its own time', async () => {
  const { session, as } = await createPerson(hufu, { password: PASSWORD });
  const first = { method: 'trusted', at: hufu.clock() };
  const { secret } = await hufu.client.account.enrollTotp({ password: PASSWORD }, as);
  hufu.clock.advance('1m');
  await hufu.client.account.confirmTotp({ otp: totpAt(secret, hufu.clock()) }, as);
  expect((await stored(session)).proofs).toEqual([first, { method: 'totp', at: hufu.clock() }]);
});

it('takes the methods for unknown, and not for none, once release 0.2.0 has dropped them', async () => {
  const { id, session } = await createPerson(hufu, {}, { secondFactorChecked: true });
  const fields = encodeRecord((await hufu.server.core.sessions.store.read(id)).record, 'version');
  fields[session.id] = JSON.stringify(JSON.parse(fields[session.id]).slice(0, 19));
  expect(decodeFields(id, fields).record.sessions).toMatchObject([{ proofs: undefined, secondFactor: true }]);
});
