// The frame of a peer's program. It runs twice, so that the process that is measured has done nothing but serve.
import { createServer } from 'node:http';
import { Redis } from 'ioredis';
import { writeRequests } from '../load/wrk.js';

const { PORT, REDIS_URL, TOKENS, REQUESTS_FILE } = process.env;

export const ORIGIN = `http://127.0.0.1:${PORT}`;
export const SECRET = process.env.SECRET;
/** Commands that are sent in the same turn of the event loop travel together. */
export const redis = new Redis(REDIS_URL, { protocol: 2, enableAutoPipelining: true });

/** `signIn(index)` opens a session for a user, and gives the request that checks it. */
export async function runPeer({ signIn, handler }) {
  if (process.argv[2] === 'serve') {
    createServer(handler).listen(PORT, '127.0.0.1', () => console.error('listening'));
    return;
  }
  const requests = [];
  while (requests.length < TOKENS) {
    const indexes = Array.from({ length: Math.min(50, TOKENS - requests.length) }, (_, n) => requests.length + n);
    requests.push(...(await Promise.all(indexes.map(signIn))));
  }
  writeRequests(REQUESTS_FILE, PORT, requests);
  process.exit(0);
}
