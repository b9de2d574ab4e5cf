import { AuthError, type AuthReason } from '../../../src/browser/index.js';
import { byId } from './dom.js';
import { isTextKey, say, type TextKey } from './texts.js';

/** Worded when it is shown, so that it follows a change of language. */
export interface Outcome {
  tone: 'good' | 'bad' | '';
  words(): string;
}

const toned =
  (tone: Outcome['tone']) =>
  (key: TextKey, ...values: unknown[]): Outcome => ({ tone, words: () => say(key, ...values) });

export const good = toned('good');
export const bad = toned('bad');
export const plain = toned('');

export const reasonOf = (error: unknown): AuthReason => (error instanceof AuthError ? error.reason : 'UNAVAILABLE');

/** The gateway speaks one language, which may not be the reader's. The common failures have the page's own words. */
export function failure(error: unknown): Outcome {
  const reason = reasonOf(error);
  return {
    tone: 'bad',
    words: () => say('failed', isTextKey(reason) ? say(reason) : (error as Error).message, reason),
  };
}

/** By the id of the element that shows it. */
const shown = new Map<string, Outcome>();

export function showOutcome(outcome: Outcome, id = 'outcome'): void {
  shown.set(id, outcome);
  Object.assign(byId(id), { className: `note ${outcome.tone}`, textContent: outcome.words() });
}

/** A phone's screen may have no room for it where the page now stands. */
export function showFailure(outcome: Outcome, id = 'outcome'): void {
  showOutcome(outcome, id);
  byId(id).scrollIntoView({ block: 'nearest' });
}

export function clearFailure(id: string): void {
  shown.delete(id);
  byId(id).replaceChildren();
}

export function rewordOutcomes(): void {
  for (const [id, outcome] of shown) showOutcome(outcome, id);
}
