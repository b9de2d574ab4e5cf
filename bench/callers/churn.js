// Verifies tokens that are picked at random from a working set, replaces each after its last use, and meanwhile logs
// sessions out. `close` tells how many of the stock were spent.
import { atRate } from '../load/drive.js';
import { keepCalling } from '../load/in-process.js';
import { connect, obey, requireUser, stock, tokens, verify, verifyEach } from './caller.js';

let [hufu, plan, working, spent, otherCalls, loggingOut] = [];

const below = (count) => Math.floor(Math.random() * count);
const inUse = ({ token, userId }, usesLeft) => ({ token, userId, usesLeft, state: 'live' });
const takeToken = (uses) => inUse(stock.at(plan.from + spent++), uses);

/** Either verdict is right while a logout is under way, and only one before it is sent and after its response. */
async function use(place, item = working[place]) {
  const { token, userId, state } = item;
  if (--item.usesLeft === 0) replace(place, item);
  try {
    requireUser(await hufu.verify({ token }), userId);
  } catch (error) {
    if (item.state === 'live' || error.reason !== 'SESSION_ENDED') throw error;
    return replace(place, item);
  }
  if (state === 'ended') throw new Error('a token passed after its logout had responded');
}

function replace(place, item) {
  if (working[place] === item) working[place] = takeToken(plan.uses);
}

/** The session joins the working set with its token in the cache, and stays until it is refused or used up. */
async function logOut(number) {
  const [place, item] = [below(working.length), inUse(plan.sessions[number], plan.uses - 1)];
  await verify(hufu, item);
  working[place] = item;
  item.state = 'ending';
  const { endedCount } = await hufu.logout({ token: item.token });
  if (endedCount !== 1) throw new Error(`Logout ended ${endedCount} sessions, not one`);
  item.state = 'ended';
  await use(place, item);
  otherCalls += 2;
}

obey({
  /** The tokens start at every stage of their lives, or all would be replaced at about the same time. */
  async open(given) {
    [hufu, plan, spent, otherCalls] = [await connect(), given, 0, 0];
    working = tokens.map(() => takeToken(1 + below(plan.uses)));
    await verifyEach(hufu, working);
  },
  run({ seconds }) {
    loggingOut = atRate(logOut, { seconds, rate: plan.logoutRate });
    // The round ends before the stock can. The first tokens and the sessions that end are replaced early.
    const limit = (stock.count - 2 * working.length - plan.sessions.length) * plan.uses;
    return keepCalling(() => use(below(working.length)), { seconds, limit });
  },
  async close() {
    await loggingOut;
    hufu.close();
    if (spent > stock.count) throw new Error('a token of the stock was handed out twice');
    return { spent, otherCalls };
  },
});
