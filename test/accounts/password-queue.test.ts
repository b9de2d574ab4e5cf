import { hashSync } from '@node-rs/argon2';
import { expect, it } from 'vitest';
import { Passwords } from '../../src/server/passwords/passwords.js';

const CHEAP_HASH = hashSync('right', { memoryCost: 64, timeCost: 1 });

it('gives each of a backlog of passwords its own verdict, and refuses those that the queue has no room for', async () => {
  const passwords = new Passwords();
  const guesses = Array.from({ length: 300 }, (_, place) => (place % 3 ? 'wrong' : 'right'));
  const verdicts = await Promise.all(
    guesses.map((guess) => passwords.check(guess, CHEAP_HASH).catch(({ reason }) => reason)),
  );
  expect(verdicts.slice(0, 256)).toEqual(guesses.slice(0, 256).map((guess) => guess.replace('right', 'outdated')));
  expect(verdicts.at(-1)).toBe('UNAVAILABLE');
  expect(await passwords.check('right', CHEAP_HASH)).toBe('outdated');
});
