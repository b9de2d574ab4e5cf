import { expect, it } from 'vitest';
import { rootMessage } from '../src/runtime/logger.js';

it('a failure whose cause is null, as from a native module that does not load, is told by its own message', () => {
  const failure = new Error('Cannot find native binding', { cause: null });
  expect(rootMessage(new Error('cannot start', { cause: failure }))).toBe('Cannot find native binding');
});
