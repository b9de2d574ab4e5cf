// Tokens and users for scenarios to spend.
import { batchesOf, batchVerify, checkOf, login } from '../calls.js';
import { saturate } from '../load/drive.js';
import { GUESTS, hufu } from '../systems/hufu.js';
import { person } from '../systems/people.js';
import { accessToken, inChunks, range, refreshToken, secondToken } from '../systems/population.js';

export const inTurn = (items, number) => items[number % items.length];

/** `count` live tokens, of users spread evenly over all that there are. */
export async function liveChecks(count, users = count) {
  const checks = await inChunks(range(count), async (n) => checkOf(await accessToken(Math.floor((n * users) / count))));
  const batches = batchesOf(checks);
  /** Has a server see each once. Other scenarios push them out of its memory. */
  const show = ({ port }) => saturate(port, (to, n) => batchVerify(to, batches[n]), { limit: batches.length });
  return { checks, batches, show };
}

export function seenTokens(lab) {
  return liveChecks(lab.options.tokens);
}

/** Live tokens of which none is handed out twice, nor is among `seenTokens`. */
export function unseenTokens(lab) {
  const users = lab.options.tokens;
  const stock = [];
  let made = 0;
  async function make() {
    const number = made++;
    return checkOf(await accessToken(number % users, 1 + Math.floor(number / users)));
  }
  return {
    take: () => stock.pop(),
    async stockUp(count) {
      for (const check of await inChunks(range(Math.max(0, count - stock.length)), make)) stock.push(check);
    },
  };
}

/** A queue of sessions, each with its latest refresh token. */
export function refreshableSessions(lab) {
  return inChunks(range(lab.options.tokens), async (index) => ({ index, ...(await refreshToken(index)) }));
}

/** `take(count)` gives the next users a new second session each, for a scenario to end, and gives its token. */
export function endableSessions({ users, rewrite }) {
  let [taken, login] = [0, 0];
  return {
    async take(count) {
      if (count > users) throw new Error(`a round cannot end ${count} sessions of ${users} users; shorten it`);
      const indexes = range(count).map(() => taken++ % users);
      await rewrite(indexes, { login: ++login });
      return inChunks(indexes, async (index) => ({ userId: person(index).id, token: await secondToken(index, login) }));
    },
  };
}

/** Signs in the next user who had no session at the start, and gives that user's index. */
export function guestLoginOn({ users }, signIn = login) {
  let logins = 0;
  return async (connection) => {
    const index = users + (logins++ % GUESTS);
    await signIn(connection, index);
    return index;
  };
}

export async function guestLogin(lab) {
  return guestLoginOn(await lab.get(hufu));
}
