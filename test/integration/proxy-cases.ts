import { MAX_ROLES_PER_USER } from '../../src/server/accounts/user-changes.js';
import { bearer } from '../support/http.js';

/** All that HTTP allows in a header's name beside letters and digits. A CGI-style server may read each as a dash. */
const PUNCTUATION = [..."-_.!#$%&'*+^`|~"];

/** Every spelling of Hufu's headers, as a client might send them. */
export const MADE_UP = {
  'X-User-Id': '1',
  'x-user-account': 'admin',
  X_User_Id: '1',
  x_user_account: 'admin',
  ...Object.fromEntries(PUNCTUATION.flatMap((a) => PUNCTUATION.map((b) => [`X${a}USER${b}ROLES`, 'super_admin']))),
};

/** Paths that a proxy and an application may place on different sides of the rule for /reports. */
export const AMBIGUOUS_PATHS = [
  '/x/../reports/may',
  '/reports/../x',
  '/reports/%2E%2e/x',
  '/reports/a%2f..%2f..',
  '/reports/..?x',
  '/x/%5c..%5creports/may',
  '//reports/may',
  '//x/reports/may',
  '/x/..;/reports/may',
  '/reports;x/may',
  '/reports\\may#',
  '/reports\\may?#',
];

export async function signIn(hufu, fields = {}) {
  const user = await hufu.createUser({ password: '', ...fields });
  const token = (await hufu.signIn(user)).tokens.accessToken;
  return { user, token, headers: bearer(token) };
}

/** The longest id and account, and the most roles, each with the longest key in characters of four bytes. */
export async function signInLargestUser(hufu) {
  const roles = Array.from({ length: MAX_ROLES_PER_USER }, (_, n) => String.fromCodePoint(0x20000 + n).repeat(64));
  for (const key of roles) await hufu.root.admin.createRole({ key });
  const signedIn = await signIn(hufu, { id: 'i'.repeat(64), username: `${'名'.repeat(84)}é`, roles });
  return { ...signedIn, rolesHeader: roles.map(encodeURIComponent).join(',') };
}
