import { byId, input, retype } from './dom.js';
import { type Experiments, json } from './experiments.js';
import * as view from './factor-view.js';
import { bad, clearFailure, failure, type Outcome, reasonOf, showFailure } from './outcome.js';
import { demoPassword } from './sign-in-form.js';

const TOTP = '/api/auth/totp';

type Recovery = { recoveryCodes: string[] };
/** Makes a call, and gives a function that shows its result. */
type Submit = () => Promise<() => void>;

const bothFactors = () => ({ password: input('prove-password').value, otp: input('prove-otp').value });

function explain(error: unknown): Outcome {
  if (reasonOf(error) === 'CREDENTIALS_INVALID') return bad('wrongPassword');
  return reasonOf(error) === 'FAILED_PRECONDITION' ? bad('noEncryptionKey') : failure(error);
}

/** The second factor's card, for one session. Once it is closed, no late response reaches the page. */
export class SecondFactorCard {
  #closed = false;
  /** While it is set, clicks are dropped: a second try would find its otp used, and Cancel would lose the codes. */
  #busy = false;

  constructor(private readonly lab: Experiments) {
    byId('turn-on').onclick = () => this.#ask('turnOn', () => this.#enrol());
    byId('new-codes').onclick = () => this.#ask('newCodes', () => this.#replaceCodes());
    byId('turn-off').onclick = () => this.#ask('turnOff', () => this.#remove());
    byId('copy').onclick = view.copyRecoveryCodes;
    for (const id of ['prove-cancel', 'scan-cancel', 'saved', 'ask-again']) byId(id).onclick = () => this.#leaveStep();
    this.#onSubmit('scan', () => this.#confirm());
    view.showStatus(undefined);
    byId('factor').hidden = false;
    void this.#loadStatus();
  }

  close(): void {
    this.#closed = true;
    byId('factor').hidden = true;
    view.showMenu();
  }

  async #enrol() {
    const enrolment = await this.lab.call<view.Enrolment>(TOTP, json({ password: input('prove-password').value }));
    return () => view.showEnrolment(enrolment);
  }

  async #confirm() {
    const { recoveryCodes } = await this.lab.call<Recovery>(`${TOTP}/confirm`, json({ otp: input('scan-otp').value }));
    return () => view.showRecoveryCodes(recoveryCodes);
  }

  async #replaceCodes() {
    const { recoveryCodes } = await this.lab.call<Recovery>(`${TOTP}/recovery-codes`, json(bothFactors()));
    return () => view.showRecoveryCodes(recoveryCodes);
  }

  async #remove() {
    await this.lab.call(TOTP, json(bothFactors(), 'DELETE'));
    return () => this.#leaveStep();
  }

  #ask(change: view.Change, submit: Submit): void {
    this.#onSubmit('prove', submit);
    view.askForProof(change, demoPassword(this.lab.auth.session));
  }

  #onSubmit(form: 'prove' | 'scan', submit: Submit): void {
    const refused = (error: unknown) => () => {
      // Another tab has made the change already, or the response to an earlier try was lost.
      if (['ALREADY_EXISTS', 'NOT_FOUND'].includes(reasonOf(error))) return this.#leaveStep();
      if (reasonOf(error) === 'SECOND_FACTOR_INVALID') retype(`${form}-otp`);
      if (reasonOf(error) === 'CREDENTIALS_INVALID') retype('prove-password');
      showFailure(explain(error), `${form}-failure`);
    };
    byId(form).onsubmit = async (event) => {
      event.preventDefault();
      if (this.#busy) return;
      this.#busy = true;
      clearFailure(`${form}-failure`);
      const showResult = await submit().catch(refused);
      this.#busy = false;
      if (!this.#closed) showResult();
    };
  }

  #leaveStep(): void {
    if (this.#busy) return;
    view.showStatus(undefined);
    view.showMenu();
    void this.#loadStatus();
  }

  async #loadStatus(): Promise<void> {
    try {
      const status = await this.lab.call<view.Status>(TOTP);
      if (!this.#closed) view.showStatus(status);
    } catch (error) {
      if (!this.#closed) view.showNoStatus(failure(error));
    }
  }
}
