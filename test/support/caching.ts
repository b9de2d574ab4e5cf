import { setImmediate as nextTurn } from 'node:timers/promises';
import { eventually } from './waiting.js';

/** Whether a client accepts a request from memory. A response from a server takes more than one turn to come. */
export async function isHit(client, request) {
  const accepted = client.verify(request).then(
    () => true,
    () => false,
  );
  const hit = await Promise.race([accepted, nextTurn(false)]);
  await accepted;
  return hit;
}

/** Verifies until the client answers from memory. */
export const untilKept = (client, request) => eventually(() => isHit(client, request), 'an answer from memory');
