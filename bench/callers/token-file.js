import { readFileSync } from 'node:fs';
import { person } from '../systems/people.js';

/**
 * Tokens of one length, a line each, that belong to `users` users in turn. They stay outside the heap, so the garbage
 * collector has no more to do than in a service, which also gets a new string with each request.
 */
export function readTokens(file, users) {
  const bytes = readFileSync(file);
  const width = bytes.indexOf('\n') + 1;
  const count = bytes.length / width;
  const userIds = Array.from({ length: users }, (_, index) => person(index).id);
  return {
    count,
    at(number) {
      const line = number % count;
      return { token: bytes.toString('latin1', line * width, (line + 1) * width - 1), userId: userIds[line % users] };
    },
  };
}
