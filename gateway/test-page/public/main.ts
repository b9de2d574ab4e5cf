import { type DialectName, decodeToken, type SessionEvent } from '../../../src/browser/index.js';
import { byId, element, input } from './dom.js';
import { type Device, Experiments } from './experiments.js';
import { bad, failure, good, type Outcome, plain, rewordOutcomes, showFailure, showOutcome } from './outcome.js';
import { SecondFactorCard } from './second-factor.js';
import { isDialect, prepareForm, resetForm, signIn } from './sign-in-form.js';
import { isChinese, label, setLanguage } from './texts.js';
import { showLifetime, showToken } from './token-view.js';

const query = new URLSearchParams(location.search);
let lab: Experiments;
let factorCard: SecondFactorCard | undefined;
let unsubscribe: (() => void) | undefined;
let running: unknown;
/** The message that the session has ended. It replaces the outcome of the action that found this out. */
let ending: Outcome | undefined;

/** The choices live in the address, so that a reload or a second tab starts with them. */
function remember(name: string, value: string): void {
  if (value) query.set(name, value);
  else query.delete(name);
  history.replaceState(null, '', `?${query}`);
}

function choose(dialect: DialectName, wantsCookie: boolean): void {
  const cookie = wantsCookie && dialect === 'pair';
  remember('dialect', dialect);
  remember('cookie', cookie ? '1' : '');
  unsubscribe?.();
  lab?.auth.close();
  lab = new Experiments(dialect, cookie);
  unsubscribe = lab.auth.subscribe(onEvent);
  for (const radio of byId('dialects').querySelectorAll('input')) radio.checked = radio.value === dialect;
  prepareForm(dialect, cookie);
  startOver();
}

function startOver(): void {
  const { session } = lab.auth;
  byId('devices').hidden = true;
  input('target').value = session?.userId ?? '';
  resetForm();
  factorCard?.close();
  factorCard = session && new SecondFactorCard(lab);
  if (!running) showOutcome(session ? good('signedIn') : plain('start'));
  render();
}

function onEvent({ type, reason }: SessionEvent): void {
  const hadFocus = document.activeElement?.closest('#sign-in, #session, #actions, #devices, #factor');
  if (type === 'refresh') render();
  else startOver();
  if (type === 'logout') {
    ending = reason ? bad('ended', reason) : plain('signedOut');
    // A running action has the last word: the server may yet fail to confirm a logout.
    if (!running) showOutcome(ending);
  }
  // The focused control has just been hidden or disabled, and a keyboard would have to start again from the top.
  if (hadFocus && type !== 'refresh') byId(type === 'login' ? 'nickname' : 'submit').focus();
}

function render(): void {
  const { session } = lab.auth;
  byId('sign-in').hidden = session !== undefined;
  byId('session').hidden = !session;
  byId<HTMLFieldSetElement>('actions').disabled = !session;
  if (!session) return;
  showToken(session);
  showLifetime(session);
}

/** An action returns no outcome if the session has ended, since that message is enough. */
async function run(action: () => Promise<Outcome | undefined>): Promise<void> {
  // A second click is dropped, but signing out never waits.
  if (running && action !== ACTIONS.logout) return;
  running = action;
  ending = undefined;
  showOutcome(plain('working'));
  const outcome = await action().catch((error) => ending ?? failure(error));
  if (running !== action) return;
  running = undefined;
  if (outcome?.tone === 'bad') showFailure(outcome);
  else showOutcome(outcome ?? ending ?? plain('start'));
}

function deviceRow({ id, platform, ip, userAgent, createdAt, current }: Device): HTMLElement {
  const about = `${new Date(createdAt).toLocaleString('sv')} · ${userAgent}`;
  const control = current ? label(element('b', 'muted'), 'thisDevice') : label(element('button', 'small'), 'signOut');
  if (!current) control.onclick = () => run(() => lab.endDevice(id).then(listDevices));
  const details = element(
    'div',
    'grow',
    element('b', '', `${platform} · ${ip}`),
    Object.assign(element('p', 'muted', about), { title: about }),
  );
  return element('li', 'row', details, control);
}

async function listDevices(): Promise<Outcome> {
  const devices = await lab.listDevices();
  byId('devices').replaceChildren(...devices.map(deviceRow));
  byId('devices').hidden = false;
  byId('list').focus();
  return good('listed', devices.length);
}

/** A session that the server has ended shows as such only at its next use. */
async function isLive(): Promise<boolean> {
  await lab.verify().catch((error) => lab.auth.session && Promise.reject(error));
  return lab.auth.session !== undefined;
}

const ACTIONS: Record<string, () => Promise<Outcome | undefined>> = {
  verify: () => lab.verify().then(() => good('verified')),
  list: listDevices,
  logout: async () => ((await lab.auth.logout()).confirmed ? plain('signedOut') : bad('signedOutHere')),
  async refresh() {
    const session = await lab.auth.refresh();
    return session && good('refreshed', decodeToken(session.accessToken)?.gen);
  },
  async race() {
    const { accepted, refused, distinct } = await lab.race();
    return lab.auth.session && good('raced', accepted, refused, distinct);
  },
  async replay() {
    const reason = await lab.replay();
    if (await isLive()) return reason ? good('replayRefused', reason) : good('replayAccepted');
    return reason ? bad('replayEnded', reason) : undefined;
  },
  async force() {
    const target = input('target').value.trim();
    const count = await lab.forceLogout(target);
    return (await isLive()) ? good('forced', target, count) : undefined;
  },
};

for (const [id, action] of Object.entries(ACTIONS)) byId(id).onclick = () => run(action);
byId('sign-in').onsubmit = (event) => {
  event.preventDefault();
  void run(async () => ((await signIn(lab.auth)) ? good('signedIn') : plain('start')));
};
byId('dialects').onchange = ({ target }) => choose((target as HTMLInputElement).value as DialectName, false);
byId('cookie').onchange = () => choose('pair', input('cookie').checked);
byId('clear').onclick = () => byId('log').replaceChildren();
byId('language').onclick = () => {
  setLanguage(!isChinese());
  remember('lang', isChinese() ? 'zh' : 'en');
  rewordOutcomes();
  render();
};

setLanguage((query.get('lang') ?? navigator.language).startsWith('zh'));
const asked = query.get('dialect') ?? '';
choose(isDialect(asked) ? asked : 'pair', query.get('cookie') === '1');
setInterval(() => lab.auth.session && showLifetime(lab.auth.session), 250);
