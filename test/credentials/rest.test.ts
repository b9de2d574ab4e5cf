import { describe, expect, it } from 'vitest';
import { call, ON } from '../json-api/support.js';
import { PASSWORD } from '../support/credentials.js';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { createPerson } from '../support/people.js';
import { createEnrolled, issueCode, otherThan, totpAt } from '../support/second-factor.js';

const password = PASSWORD;
const FORM = { 'Content-Type': 'application/x-www-form-urlencoded' };
const fullWidth = (text) => text.replace(/[!-~]/g, (letter) => String.fromCharCode(letter.charCodeAt(0) + 0xfee0));

describe.each(['zh', 'en'])('the routes, in %s,', (language) => {
  const hufu = useHufu({ env: { HUFU_LANG: language } });
  const say = (zh, en) => ({ zh, en })[language];

  it('take a second factor from enrolment to removal, and no slip on the way is a 401', async () => {
    const user = await createPerson(hufu, { password });
    async function send(method, path, body) {
      const answer = await hufu.http.send(method, `/api/auth/totp${path}`, body, bearer(user.tokens.accessToken));
      expect(answer.headers['cache-control']).toBe('no-store');
      return answer.body.success ? answer.body.data : [answer.status, answer.body.code, answer.body.message];
    }
    const wrongPassword = [403, 1101, say('密码错误', 'The password is wrong')];
    const wrongOtp = [403, 1121, expect.stringContaining(say('动态码', 'authenticator code'))];

    expect(await send('POST', '', { password: 'mistyped' })).toEqual(wrongPassword);
    expect(await send('POST', '', {})).toEqual([400, 400, say('密码不能为空', 'password is required')]);
    const { secret, uri } = await send('POST', '', { password });
    expect(uri).toBe(
      `otpauth://totp/Hufu:${user.account}?issuer=Hufu&secret=${secret}&algorithm=SHA1&digits=6&period=30`,
    );
    expect(await send('POST', '/confirm', {})).toEqual([400, 400, say('动态码不能为空', 'otp is required')]);
    expect(await send('POST', '/confirm', { otp: 'abc' })).toEqual(wrongOtp);
    const confirmed = await send('POST', '/confirm', { otp: totpAt(secret, hufu.clock()) });
    expect(await send('POST', '', { password })).toEqual([
      409,
      409,
      say('两步验证已开启', 'The second factor is on already'),
    ]);

    const first = { password, otp: confirmed.recoveryCodes[0] };
    expect(await send('POST', '/recovery-codes', { ...first, password: 'mistyped' })).toEqual(wrongPassword);
    const { recoveryCodes } = await send('POST', '/recovery-codes', first);
    expect(await send('GET', '')).toEqual({ enabled: true, recoveryCodesLeft: 10 });

    expect(await send('DELETE', '', { password })).toEqual([
      403,
      1120,
      say('需要两步验证', 'A second factor is required'),
    ]);
    expect(await send('DELETE', '', first)).toEqual(wrongOtp);
    const last = { password, otp: recoveryCodes[0] };
    expect(await send('DELETE', '', { ...last, password: 'mistyped' })).toEqual(wrongPassword);
    expect(await send('DELETE', '', last)).toEqual({ message: say('两步验证已关闭', 'The second factor is off') });
    expect(await send('DELETE', '', last)).toEqual([404, 404, say('两步验证未开启', 'The second factor is not on')]);
  });

  it('reset a password, and name the field that is wrong', async () => {
    const user = await createPerson(hufu, { email: `reset-${language}@example.com` });
    const request = { email: user.email, code: await issueCode(hufu, user, 'PASSWORD_RESET'), newPassword: password };
    const send = async (changes) => (await hufu.http.post('/api/auth/reset-password', { ...request, ...changes })).body;
    expect(await send({ email: undefined })).toMatchObject({ code: 400, field: 'userName' });
    expect(await send({ code: null })).toMatchObject({
      field: 'code',
      message: say('验证码不能为空', 'code is required'),
    });
    expect(await send({ newPassword: 'short' })).toMatchObject({ code: 400, field: 'newPassword' });
    expect(await send({ code: otherThan(request.code) })).toMatchObject({
      statusCode: 401,
      code: 1101,
      message: expect.stringContaining(say('验证码', 'code')),
    });
    expect((await send({})).data).toEqual({
      message: say('密码已重置，请重新登录', 'The password is reset; sign in again'),
      endedCount: 1,
    });
  });

  it('ask for the second factor in the envelope of each dialect', async () => {
    const user = await createEnrolled(hufu, { phone: '13700000001' });
    const send = async (path, who) =>
      (await hufu.http.post(path, { ...who, password }, { 'X-Fingerprint': 'fp', 'X-Platform': 'Web' })).body;
    const [reason, message] = ['SECOND_FACTOR_REQUIRED', say('需要两步验证', 'A second factor is required')];
    expect(await send('/api/auth/login', { userName: user.account })).toMatchObject({
      code: 1120,
      statusCode: 401,
      message,
      reason,
    });
    expect(await send('/api/auth/login', { phone: user.phone })).toEqual({ success: false, message, reason });
    expect(await send('/api/v1/user/login', { account: user.account })).toEqual({ code: 401, msg: message, reason });
    expect(await send('/api/v2/user/login', { user_id: user.id })).toEqual({
      code: 401,
      msg: message,
      status: 'AUTH_ERROR',
      reason,
    });
  });
});

describe('as people type them', () => {
  const hufu = useHufu({ env: ON });
  const login = async (body, headers) => (await hufu.http.post('/api/auth/login', body, headers)).body.reason ?? 'OK';

  /** Moves the clock to the next step whose code starts with a zero. */
  function nextWithZero(user) {
    for (;;) {
      const otp = user.nextOtp();
      if (otp.startsWith('0')) return otp;
    }
  }

  const SPELLINGS = [
    ['spaces', (code) => ` ${code.slice(0, 3)}\u00a0${code.slice(3)}\n`],
    ['dashes', (code) => `${code.slice(0, 2)}-${code.slice(2, 4)}\u2014${code.slice(4)}`],
    ['full-width forms', (code) => fullWidth(`${code.slice(0, 3)}-${code.slice(3)}`)],
    ['the marks that come with pasted text', (code) => `\u202a${code}\u200b\u202c`],
  ];

  it.each([...SPELLINGS, ['no leading zero, as a number', Number]])(
    'a code and a TOTP code work with %s',
    async (_, spell) => {
      const user = await createEnrolled(hufu);
      const otp = nextWithZero(user);
      const code = await issueCode(hufu, user);
      expect(await login({ userName: user.account, code: spell(code), otp: spell(otp) })).toBe('OK');
    },
  );

  it('a number works in the JSON API too', async () => {
    const user = await createEnrolled(hufu);
    const request = { account: user.account, password, otp: Number(nextWithZero(user)) };
    expect((await call(hufu, 'AuthService/Login', request)).status).toBe(200);
  });

  it('a recovery code works in any of those ways, in lower case, in a form, and with digits for letters', async () => {
    const user = await createEnrolled(hufu);
    const codes = user.recoveryCodes.toSorted((a, b) => /[OIB]/.test(b) - /[OIB]/.test(a));
    const spellings = [
      (code) => code.replaceAll('O', '0').replaceAll('I', '1').replaceAll('B', '8'),
      (code) => code.toLowerCase().replaceAll('-', ''),
      ...SPELLINGS.map(([, spell]) => spell),
    ];
    const who = { userName: user.account, password };
    for (const spell of spellings) expect(await login({ ...who, otp: spell(codes.shift()) })).toBe('OK');
    expect(await login(String(new URLSearchParams({ ...who, code: '', otp: codes[0] })), FORM)).toBe('OK');
  });

  it.each([true, {}, [], 1.5, -1, '12\u00003456', '1'.repeat(65)])(
    '%j is refused by name, as code and as otp',
    async (value) => {
      for (const [field, rest] of [
        ['code', {}],
        ['otp', { password }],
      ]) {
        const { status, body } = await hufu.http.post('/api/auth/login', { userName: 'demo', ...rest, [field]: value });
        expect([status, body.field]).toEqual([400, field]);
      }
    },
  );

  it('a code of nothing but dashes is missing', async () => {
    expect((await hufu.http.post('/api/auth/login', { userName: 'demo', code: '--' })).body.field).toBe('code');
  });

  it('v1 asks for the code, and not the password, when its action is "code"', async () => {
    const { body } = await hufu.http.post('/api/v1/user/login', {
      action: ' Code ',
      account: 'demo',
      password: 'demo1234',
    });
    expect(body).toMatchObject({ code: 501, info: { code: '验证码必须传递' } });
  });
});
