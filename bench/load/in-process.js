// Load on a client, from within its own process. A `step(number)` throws if its response is wrong.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { summarize } from '../statistics.js';
import { IN_FLIGHT } from './drive.js';

/** Steps that are answered from memory never yield to the event loop, and without it no lease is renewed. */
const MAX_STEPS_A_TURN = 1024;
/** Reading the clock for every step would be a good part of a hit's cost. A prime, so as to favour no worker. */
const TIMED_ONE_IN = 61;

/** Keeps 64 steps under way until `seconds` have passed or `limit` steps have begun, and waits for the last. */
export async function keepCalling(step, { seconds = Infinity, limit = Infinity }) {
  const latencies = [];
  const started = performance.now();
  let [begun, end, stepsThisTurn] = [0, limit, 0];
  let turn;
  const reset = () => {
    stepsThisTurn = 0;
  };

  async function timed(number) {
    const before = performance.now();
    await step(number);
    const now = performance.now();
    latencies.push(now - before);
    if (now - started >= seconds * 1000) end = 0;
  }

  async function work() {
    while (begun < end) {
      if (stepsThisTurn === 0) turn = nextTurn().then(reset);
      if (++stepsThisTurn > MAX_STEPS_A_TURN) await turn;
      else await (begun % TIMED_ONE_IN === 0 ? timed : step)(begun++);
    }
  }

  try {
    await Promise.all(Array.from({ length: IN_FLIGHT }, work));
  } finally {
    end = 0;
  }
  const elapsed = performance.now() - started;
  return { ...summarize(latencies, elapsed), calls: begun, rate: (begun / elapsed) * 1000 };
}
