import { byId, element, input } from './dom.js';
import { clearFailure, good, type Outcome, plain, showOutcome } from './outcome.js';
import { drawQrCode } from './qr-code.js';
import { label } from './texts.js';

export interface Status {
  enabled: boolean;
  recoveryCodesLeft: number;
}

export interface Enrolment {
  secret: string;
  uri: string;
}

export type Change = 'turnOn' | 'newCodes' | 'turnOff';

const STEPS = ['factor-menu', 'prove', 'scan', 'recovery'] as const;

/** Shows one step of the card. What the last one showed or was told leaves the page. */
function show(step: (typeof STEPS)[number]): void {
  for (const id of STEPS) byId(id).hidden = id !== step;
  for (const form of byId('factor').querySelectorAll('form')) form.reset();
  for (const id of ['secret', 'recovery-codes']) byId(id).replaceChildren();
  byId<HTMLCanvasElement>('qr-code').width = 0;
  byId('open-app').removeAttribute('href');
  clearFailure('prove-failure');
  clearFailure('scan-failure');
}

function bringIntoView(focus: string): void {
  byId(focus).focus({ preventScroll: true });
  byId('factor').scrollIntoView({ block: 'nearest' });
}

export function showStatus(status: Status | undefined): void {
  byId('ask-again').hidden = true;
  byId('turn-on').hidden = status?.enabled !== false;
  for (const id of ['new-codes', 'turn-off']) byId(id).hidden = !status?.enabled;
  if (!status) showOutcome(plain('working'), 'factor-status');
  else showOutcome(status.enabled ? good('factorOn', status.recoveryCodesLeft) : plain('factorOff'), 'factor-status');
}

export function showNoStatus(failure: Outcome): void {
  showOutcome(failure, 'factor-status');
  byId('ask-again').hidden = false;
}

export function showMenu(): void {
  const hadFocus = byId('factor').contains(document.activeElement);
  show('factor-menu');
  if (hadFocus) bringIntoView('factor-title');
}

export function askForProof(change: Change, password: string): void {
  show('prove');
  label(byId('prove-about'), `${change}About`);
  label(byId('prove-submit'), change === 'turnOn' ? 'next' : change);
  byId('prove-otp-field').hidden = input('prove-otp').disabled = change === 'turnOn';
  input('prove-password').value = password;
  bringIntoView(password && change !== 'turnOn' ? 'prove-otp' : 'prove-password');
}

export function showEnrolment({ secret, uri }: Enrolment): void {
  show('scan');
  drawQrCode(byId('qr-code'), uri);
  // Spaced by CSS, so that a copy has no spaces, which some apps refuse.
  byId('secret').append(...(secret.match(/.{1,4}/g) ?? []).map((group) => element('span', '', group)));
  byId<HTMLAnchorElement>('open-app').href = uri;
  // Not the field: a phone's keyboard would cover the QR code.
  bringIntoView('factor-title');
}

export function showRecoveryCodes(codes: string[]): void {
  show('recovery');
  byId('recovery-codes').append(...codes.map((code) => element('li', '', code)));
  // A plain-HTTP origin has no clipboard.
  label(byId('copy'), 'copy').hidden = !navigator.clipboard;
  bringIntoView('factor-title');
}

export async function copyRecoveryCodes(): Promise<void> {
  const codes = Array.from(byId('recovery-codes').children, (item) => item.textContent);
  await navigator.clipboard.writeText(codes.join('\n'));
  label(byId('copy'), 'copied');
}
