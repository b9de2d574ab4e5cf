// The frame of a program that uses `hufu/client`. A wrong response ends the program, and so fails its scenario.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../../dist/src/client/index.js';
import { keepCalling } from '../load/in-process.js';
import { readTokens } from './token-file.js';

const { HUFU_GRPC_TARGET, API_KEY, CACHE, MAX_TOKENS, USERS, TOKENS_FILE, STOCK_FILE } = process.env;
const WITH_CACHE = MAX_TOKENS ? { maxTokens: Number(MAX_TOKENS) } : true;
const LEASE_PATIENCE = 20_000;

const own = readTokens(TOKENS_FILE, Number(USERS));
/** A token for each user. */
export const tokens = Array.from({ length: own.count }, (_, number) => own.at(number));
/** Many more, for the programs that use tokens up. */
export const stock = STOCK_FILE && readTokens(STOCK_FILE, Number(USERS));

export function requireUser({ principal }, userId) {
  if (principal.userId !== userId) throw new Error(`the token of user ${userId} passed as ${principal.userId}`);
}

export async function verify(hufu, { token, userId }) {
  requireUser(await hufu.verify({ token }), userId);
}

/** Verifies each of `some`, which is an array or the stock, from its place `from` on. */
export function verifyEach(hufu, some, limit = some.length, from = 0) {
  return keepCalling((number) => verify(hufu, some.at(from + number)), { limit });
}

/** Only a hit can resolve before the event loop has turned. */
async function untilLeased(hufu, sample) {
  for (const deadline = performance.now() + LEASE_PATIENCE; performance.now() < deadline; await sleep(50)) {
    const verified = verify(hufu, sample).then(() => true);
    if (await Promise.race([verified, nextTurn(false)])) return;
    await verified;
  }
  throw new Error('the client never answered from its cache');
}

/** A client that is connected and, if it has a cache, holds a lease. Close it after the round, or it polls on. */
export async function connect({ cache = CACHE === 'true', sample = tokens[0] } = {}) {
  const hufu = createClient({ target: HUFU_GRPC_TARGET, apiKey: API_KEY, cache: cache && WITH_CACHE });
  if (!(await hufu.isReady(LEASE_PATIENCE))) throw new Error('the client did not connect');
  await (cache ? untilLeased : verify)(hufu, sample);
  return hufu;
}

/** Replies to each message `{ command, ...details }` with the result of that one of `commands`. */
export function obey(commands) {
  process.on('message', async ({ command, ...details }) => {
    if (command) process.send((await commands[command](details)) ?? {});
  });
  console.error('listening');
}
