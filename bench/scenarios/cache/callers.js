// What the scenarios that measure a caller have in common. The caller has the system's core, and the server the other.
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { redis } from '../../lab.js';
import { LOAD_CORE } from '../../machine.js';
import { whenUp } from '../../programs.js';
import { deploy } from '../../systems/hufu.js';
import { startSystem } from '../../systems/node-program.js';
import { API_KEY, accessToken, inChunks, PLATFORMS, range } from '../../systems/population.js';
import { endableSessions } from '../supplies.js';
import { untilUnpolled } from './counters.js';

export const LOGOUT_RATE = 50;

/** Except in a smoke run, this is the client's default, and also the number of signatures that a server remembers. */
export const cacheSizeOf = ({ options }) => (options.smoke ? 1000 : 20_000);
export const stockSizeOf = (lab) => 10 * cacheSizeOf(lab);

/** `quiet()` comes before a round. It waits for a caller that could not be closed, and has set `isPolled`. */
export async function backEnd(lab) {
  const sessions = lab.options.tokens * PLATFORMS.length;
  const deployment = await deploy(lab, 'callers', await redis(lab), sessions, { core: LOAD_CORE });
  const shared = {
    server: deployment.server,
    endable: endableSessions(deployment),
    isPolled: false,
    async quiet() {
      if (shared.isPolled) await untilUnpolled(shared.server);
      shared.isPolled = false;
    },
  };
  return shared;
}

/** A token of each user for each of `ages`, as `readTokens` takes them. */
async function writeTokens(lab, name, ages) {
  const file = join(lab.folder, name);
  for (const age of ages) {
    const lines = await inChunks(
      range(lab.options.tokens),
      async (user) => `${(await accessToken(user, age)).token}\n`,
    );
    if (lines.some(({ length }) => length !== lines[0].length)) throw new Error('the tokens differ in length');
    appendFileSync(file, lines.join(''));
  }
  return file;
}

const tokensFile = (lab) => writeTokens(lab, 'tokens', [0]);

/**
 * Tokens to use up. A round goes through them at most once, with a new client, and starts at `next`, where the last
 * one stopped. So a token comes up again only long after the server has forgotten its signature.
 */
export async function tokenStock(lab) {
  const ages = range(Math.ceil(stockSizeOf(lab) / lab.options.tokens)).map((age) => age + 1);
  return { file: await writeTokens(lab, 'stock', ages), next: 0 };
}

/** Starts one of the programs in bench/callers. */
export async function startCaller(lab, name, server, { cache = false, stock, core, flags = [], env } = {}) {
  const settings = {
    HUFU_GRPC_TARGET: `127.0.0.1:${server.port}`,
    API_KEY,
    CACHE: cache,
    MAX_TOKENS: lab.options.smoke ? cacheSizeOf(lab) : undefined,
    USERS: lab.options.tokens,
    TOKENS_FILE: await lab.get(tokensFile),
    STOCK_FILE: stock?.file,
    ...env,
  };
  const script = join(import.meta.dirname, '../../callers', `${name}.js`);
  const program = startSystem(lab, name, [...flags, script], settings, core);
  await whenUp(program, name, () => program.output.includes('listening'));
  return program;
}
