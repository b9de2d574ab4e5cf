import {
  type Credentials,
  type DialectName,
  decodeToken,
  type Session,
  type TokenManager,
} from '../../../src/browser/index.js';
import { byId, input, retype } from './dom.js';
import { clearFailure, failure, reasonOf, showFailure } from './outcome.js';
import { label, type TextKey } from './texts.js';

const ADMIN = { name: 'admin', id: '1', phone: '13800000001', password: 'admin123' };
const DEMO = { name: 'demo', id: '12345', phone: '13800000002', password: 'demo1234' };

const ACCOUNTS: Record<DialectName, { text: TextKey; field: 'name' | 'id' | 'phone' }> = {
  v1: { text: 'v1Account', field: 'name' },
  v2: { text: 'v2Account', field: 'id' },
  pair: { text: 'pairAccount', field: 'name' },
  'strict-pair': { text: 'strictAccount', field: 'phone' },
};

export const isDialect = (name: string): name is DialectName => Object.hasOwn(ACCOUNTS, name);

/** The sign-in form fills this in masked, so a reader may never have seen it. Empty for any other user. */
export function demoPassword(session: Session | undefined): string {
  const data = decodeToken(session?.accessToken ?? '')?.data as { account: string } | undefined;
  return [ADMIN, DEMO].find(({ id, name }) => id === session?.userId && name === data?.account)?.password ?? '';
}

function credentials(): Credentials {
  return { account: input('account').value, password: input('password').value, otp: input('otp').value || undefined };
}

function showOtpField(shown: boolean): void {
  byId('otp-field').hidden = !shown;
  // A disabled field is not required.
  Object.assign(input('otp'), { disabled: !shown, value: '' });
}

/** Forgets what the server said of the last try. */
export function resetForm(): void {
  showOtpField(false);
  clearFailure('sign-in-failure');
}

/** Resolves to whether it worked. If not, the form itself says why, or asks for an otp. */
export async function signIn(auth: TokenManager): Promise<boolean> {
  clearFailure('sign-in-failure');
  try {
    await auth.login(credentials());
    return true;
  } catch (error) {
    const reason = reasonOf(error);
    if (reason === 'SECOND_FACTOR_REQUIRED') showOtpField(true);
    if (reason.startsWith('SECOND_FACTOR_')) retype('otp');
    if (reason === 'SECOND_FACTOR_REQUIRED') byId('submit').scrollIntoView({ block: 'nearest' });
    else showFailure(failure(error), 'sign-in-failure');
    return false;
  }
}

/**
 * Each dialect identifies users by a different field. A demo user is filled in again; anything else is left as typed.
 */
export function prepareForm(dialect: DialectName, cookie: boolean): void {
  const { text, field } = ACCOUNTS[dialect];
  const fill = (user: typeof ADMIN) => {
    input('account').value = user[field];
    input('password').value = user.password;
    resetForm();
  };
  label(byId('account-label'), text);
  byId('cookie-choice').hidden = dialect !== 'pair';
  input('cookie').checked = cookie;
  byId('account').oninput = resetForm;
  byId('fill-admin').onclick = () => fill(ADMIN);
  byId('fill-demo').onclick = () => fill(DEMO);

  const typed = credentials();
  const isTyped = ({ name, id, phone, password }: typeof ADMIN) =>
    typed.password === password && [name, id, phone].includes(typed.account);
  const user = typed.account || typed.password ? [ADMIN, DEMO].find(isTyped) : ADMIN;
  if (user) fill(user);
}
