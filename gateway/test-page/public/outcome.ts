import { AuthError } from '../../../src/browser/index.js';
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

/** The gateway speaks one language, which may not be the reader's. The common failures have the page's own words. */
export function failure(error: unknown): Outcome {
  const { reason, message } = error instanceof AuthError ? error : { reason: 'UNAVAILABLE', message: '' };
  return { tone: 'bad', words: () => say('failed', isTextKey(reason) ? say(reason) : message, reason) };
}

let shown = plain('start');

export function showOutcome(outcome = shown): void {
  shown = outcome;
  Object.assign(byId('outcome'), { className: outcome.tone, textContent: outcome.words() });
}
