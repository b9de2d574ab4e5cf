// Keeps many tokens under watch, and times how soon a watch fires once its ForceLogout has been sent.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { atRate } from '../load/drive.js';
import { keepCalling } from '../load/in-process.js';
import { connect, obey, requireUser, tokens } from './caller.js';

/** Watches that began before the first poll's response are verified once more, which is no part of a steady state. */
const SETTLING = 1500;
const PATIENCE = 10_000;
let [hufu, plan, watches, responses] = [];

async function forceOut(number) {
  const { ended } = watches[number];
  if (ended.aborted) throw new Error('a watch fired before its logout', { cause: ended.reason });
  responses.push(hufu.forceLogout({ userId: plan.sessions[number].userId, platform: plan.platform }));
  await once(ended, 'abort', { signal: AbortSignal.timeout(PATIENCE) });
  if (ended.reason.reason !== 'SESSION_FORCED_OUT') throw ended.reason;
}

obey({
  async open(given) {
    [hufu, plan, watches, responses] = [await connect(), given, [], []];
    const all = [...plan.sessions, ...tokens.slice(plan.sessions.length)];
    async function watch(number) {
      watches[number] = await hufu.watch({ token: all[number].token });
      requireUser(watches[number], all[number].userId);
    }
    await keepCalling(watch, { limit: all.length });
    await sleep(SETTLING);
  },
  run: ({ seconds }) => atRate(forceOut, { seconds, rate: plan.logoutRate }),
  async close() {
    await Promise.all(responses);
    const stray = watches.slice(plan.sessions.length).find(({ ended }) => ended.aborted);
    if (stray) throw new Error('the watch of a live session fired', { cause: stray.ended.reason });
    hufu.close();
  },
});
