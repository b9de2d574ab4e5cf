import type { Credentials, DialectName } from '../../../src/browser/index.js';
import { byId, input } from './dom.js';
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

export function credentials(): Credentials {
  return { account: input('account').value, password: input('password').value };
}

/** Each dialect knows its users by something else. What the reader has typed stays; a demo user is spelled anew. */
export function prepareForm(dialect: DialectName, cookie: boolean): void {
  const { text, field } = ACCOUNTS[dialect];
  const fill = (user: typeof ADMIN) => {
    input('account').value = user[field];
    input('password').value = user.password;
  };
  label(byId('account-label'), text);
  byId('cookie-choice').hidden = dialect !== 'pair';
  input('cookie').checked = cookie;
  byId('fill-admin').onclick = () => fill(ADMIN);
  byId('fill-demo').onclick = () => fill(DEMO);

  const typed = credentials();
  const isTyped = ({ name, id, phone, password }: typeof ADMIN) =>
    typed.password === password && [name, id, phone].includes(typed.account);
  const user = typed.account || typed.password ? [ADMIN, DEMO].find(isTyped) : ADMIN;
  if (user) fill(user);
}
