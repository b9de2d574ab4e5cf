import { expect } from 'vitest';
import { Policy } from '../../src/client/index.js';
import { MAX_ROLES_PER_USER } from '../../src/server/accounts/user-changes.js';
import { bearer } from '../support/http.js';
import { createPerson } from '../support/people.js';
import { openSocket, subprotocols } from '../support/web-sockets.js';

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

/** For a proxy on `port`, in front of the ws example. The token is bound, so every subprotocol has to get through. */
export async function expectWebSocketsToPass(hufu, port) {
  const device = { platform: 'Web', fingerprint: '指纹' };
  const { id, account, tokens } = await createPerson(hufu, {}, { policy: Policy.DEVICE, device });
  const open = (path) => openSocket(`ws://127.0.0.1:${port}${path}`, subprotocols(tokens.accessToken, device));
  const { status, headers, ask, closed } = await open('/');
  expect([status, headers['sec-websocket-protocol'], await ask('hi')]).toEqual([101, 'hufu', `${account} said: hi`]);
  expect((await open('/reports')).status).toBe(403);

  await hufu.root.forceLogout({ userId: id });
  expect(await closed).toEqual([1008, 'SESSION_FORCED_OUT']);
  expect(await open('/')).toMatchObject({ status: 401, headers: { 'x-hufu-reason': 'SESSION_FORCED_OUT' } });
}
