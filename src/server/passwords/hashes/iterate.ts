import { hash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** Under a millisecond of work. */
const ROUNDS_PER_TURN = 128;

/**
 * Takes the digest of `start + tail`, then of that digest `+ tail`, and so on. Node has no such loop for its thread
 * pool, so this one gives way to other requests as it goes.
 */
export async function iterate(algorithm: string, rounds: number, start: Buffer, tail = Buffer.alloc(0)) {
  let digest = start;
  for (let round = 1; round <= rounds; round++) {
    digest = hash(algorithm, Buffer.concat([digest, tail]), 'buffer');
    if (round % ROUNDS_PER_TURN === 0) await nextTurn();
  }
  return digest;
}
