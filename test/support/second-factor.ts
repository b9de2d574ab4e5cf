import { execFileSync } from 'node:child_process';
import { TOTP } from 'otpauth';
import { CodePurpose } from '../../src/client/index.js';
import { PASSWORD } from './credentials.js';
import { PROGRAMS } from './programs.js';

const oathtool = PROGRAMS.oathtool();

/** The code that an authenticator app shows at a time. It comes from `oathtool` wherever that is installed. */
export function totpAt(secret, time) {
  if (!oathtool) return new TOTP({ secret }).generate({ timestamp: time });
  const options = ['--totp', '--base32', `--now=@${Math.floor(time / 1000)}`];
  return execFileSync(oathtool, [...options, secret], { encoding: 'utf8' }).trim();
}

/** Six digits that are none of these codes. */
export function otherThan(...codes) {
  return ['111111', '222222', '333333', '444444'].find((code) => !codes.includes(code));
}

/**
 * A new user with PASSWORD and a confirmed second factor. `tokens` and `as` are those of the session that confirmed it.
 * `nextOtp()` moves the server's clock on by a step, and gives the code of that step.
 */
export async function createEnrolled(hufu, fields = {}) {
  const user = await hufu.createUser(fields);
  const { tokens, session } = await hufu.signIn(user);
  const as = { accessToken: tokens.accessToken };
  const { secret } = await hufu.client.account.enrollTotp({ password: PASSWORD }, as);
  const { recoveryCodes } = await hufu.client.account.confirmTotp({ otp: totpAt(secret, hufu.clock()) }, as);
  function nextOtp() {
    hufu.clock.advance('30s');
    return totpAt(secret, hufu.clock());
  }
  const wrongOtp = () => otherThan(...[-30_000, 0, 30_000].map((offset) => totpAt(secret, hufu.clock() + offset)));
  return { ...user, tokens, session, as, secret, recoveryCodes, nextOtp, wrongOtp };
}

/** A one-time code; `purpose` is `SIGN_IN` or `PASSWORD_RESET`. */
export async function issueCode(hufu, user, purpose = 'SIGN_IN') {
  return (await hufu.root.admin.issueCode({ userId: user.id, purpose: CodePurpose[purpose] })).code;
}

let addresses = 0;

/** The `device` of a request from an address that no throttle has counted yet. */
export function fromNewAddress() {
  return { device: { ip: `10.77.${++addresses >> 8}.${addresses & 255}` } };
}
