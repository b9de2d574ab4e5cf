// Redis loses a million durable sessions under load. A call may get UNAVAILABLE, and any other refusal fails the run.
import { setTimeout as sleep } from 'node:timers/promises';
import { checkOf, refresh, verify } from '../../calls.js';
import { redis } from '../../lab.js';
import { saturate } from '../../load/drive.js';
import { observe } from '../../machine.js';
import { finePercent, seconds, table, whole } from '../../report/format.js';
import { deploy } from '../../systems/hufu.js';
import { readMetric } from '../../systems/metrics.js';
import { accessToken, inChunks, PLATFORMS, range, refreshToken } from '../../systems/population.js';
import { inTurn, liveChecks } from '../supplies.js';
import { findRecovery, rateIn } from './recovery.js';

const USERS_PER_TOKEN = 50;
const CALLS_PER_REFRESH = 30;
/** In milliseconds. */
const TIMES = {
  usual: { warmUp: 6000, before: 6000, after: 25_000, cold: 20_000 },
  smoke: { warmUp: 2000, before: 1000, after: 5000, cold: 2000 },
};

const RETRY_AFTER = 20;
const SAMPLE_EVERY = 250;

const restoresOf = (server) => readMetric(server, 'hufu_session_restores_total', 'outcome="restored"');

/** Whether the call was answered. */
async function attempt(call) {
  try {
    await call;
    return true;
  } catch (error) {
    if (!error.isUnavailable) throw error;
    return false;
  }
}

/** Verify and some Refresh by the active users, who are spread over all users. */
async function activeStep({ users }, count) {
  const { checks } = await liveChecks(count, users);
  const indexes = range(count).map((number) => number * USERS_PER_TOKEN);
  const sessions = await inChunks(indexes, async (index) => ({ index, ...(await refreshToken(index)) }));
  let verified = 0;
  return async (connection, number) => {
    if (number % CALLS_PER_REFRESH > 0) return attempt(verify(connection, inTurn(checks, verified++)));
    const [session] = sessions;
    const isAnswered = await attempt(refresh(connection, sessions));
    if (!isAnswered) sessions.push(session);
    return isAnswered;
  };
}

/** Samples the server's count of restores, and gives the last one with the time when it was first seen. */
async function watchRestores(server, now, until) {
  let last = { restores: 0 };
  for (; now() < until; await sleep(SAMPLE_EVERY)) {
    const restores = await restoresOf(server);
    if (restores > last.restores) last = { restores, restoredAfter: now() };
  }
  if (last.restores === 0) throw new Error('the server has restored nobody');
  return last;
}

async function wipeUnderLoad({ server, redis: store }, step, { warmUp, before, after }) {
  const timeline = { answered: [], unavailable: [] };
  const wipeAt = performance.now() + warmUp + before;
  const now = () => performance.now() - wipeAt;
  async function timedStep(connection, number) {
    timeline[(await step(connection, number)) ? 'answered' : 'unavailable'].push(now());
  }
  const [flushedAfter, restored] = await Promise.all([
    sleep(-now()).then(() => store.client.flushall().then(now)),
    watchRestores(server, now, after),
    saturate(server.port, timedStep, { seconds: (after - now()) / 1000 }),
  ]);
  const rateBefore = rateIn(timeline.answered, -before, 0);
  const rates = range(after / 1000).map((second) => rateIn(timeline.answered, second * 1000, (second + 1) * 1000));
  console.error(`  wipe: answers in each second after it: ${rates.map(Math.round).join(' ')}`);
  return {
    ...restored,
    ...findRecovery(timeline, rateBefore, after),
    flushedAfter,
    rateBefore,
    unavailable: timeline.unavailable.length,
    lastUnavailable: timeline.unavailable.at(-1) ?? 0,
  };
}

/** Users per second, when each call is for a user whom nothing has touched since the wipe. */
async function restoreCold({ server }, count, { cold }) {
  const indexes = range(count * 4).map((number) => (number % count) * USERS_PER_TOKEN + 1 + Math.floor(number / count));
  const checks = await inChunks(indexes, async (index) => checkOf(await accessToken(index)));
  const before = await restoresOf(server);
  let users = 0;
  async function step(connection, number) {
    const deadline = performance.now() + cold;
    while (!(await attempt(verify(connection, checks[number])))) {
      if (performance.now() > deadline) throw new Error('a user was never restored');
      await sleep(RETRY_AFTER);
    }
    users++;
  }
  const { rate } = await observe([], () => saturate(server.port, step, { seconds: cold / 1000, limit: checks.length }));
  const restores = (await restoresOf(server)) - before;
  if (restores < users) throw new Error(`${users} users were checked, but only ${restores} needed a restore`);
  return rate;
}

async function measure(lab) {
  const { tokens, smoke } = lab.options;
  const times = TIMES[smoke ? 'smoke' : 'usual'];
  const sessions = tokens * USERS_PER_TOKEN * PLATFORMS.length;
  const settings = { HUFU_DURABLE_SESSIONS: 'true' };
  const deployment = await deploy(lab, 'wipe', await redis(lab), sessions, { settings });
  const { users, sweptAfter } = deployment;
  const step = await activeStep(deployment, tokens);
  const wiped = await observe([], () => wipeUnderLoad(deployment, step, times));
  return { sessions, users, tokens, sweptAfter, wiped, coldRate: await restoreCold(deployment, tokens, times) };
}

function describe({ sessions, users, tokens, sweptAfter, wiped, coldRate }) {
  const { recoveredAfter, unavailableShare, restores, restoredAfter } = wiped;
  const ifRecovered = (show) => (recoveredAfter === undefined ? 'not reached' : show());
  return table(
    [`FLUSHALL with ${whole(sessions)} sessions and ${whole(tokens)} active users`, 'Result'],
    [
      ['Time for the sweep to make every session durable', seconds(sweptAfter)],
      ['Calls per second before the wipe', whole(wiped.rateBefore)],
      ['Time that FLUSHALL blocked Redis', seconds(wiped.flushedAfter)],
      ['Time until the first second with 90% of that rate', ifRecovered(() => seconds(recoveredAfter))],
      ['Share of UNAVAILABLE, from the wipe through that second', ifRecovered(() => finePercent(unavailableShare))],
      ['Calls that got UNAVAILABLE', whole(wiped.unavailable)],
      ['Time until the last UNAVAILABLE', seconds(wiped.lastUnavailable)],
      ['Calls that got any other error', 'none'],
      ['Restores under load, and time until the last', `${whole(restores)} in ${seconds(restoredAfter)}`],
      ['Restores per second in that time', whole((restores / restoredAfter) * 1000)],
      ['Restores per second, when every call needs one', whole(coldRate)],
      [`Time for all ${whole(users)} users at that rate`, seconds((users / coldRate) * 1000)],
    ],
  );
}

export const wipe = { name: 'wipe', hasSection: true, measure, describe };
