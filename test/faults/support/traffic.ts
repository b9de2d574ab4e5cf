import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { connect } from '../../support/grpc.js';
import { eventually } from '../../support/waiting.js';
import { Actor, ROLE } from './actor.js';
import { Checker } from './checker.js';
import { targetOf } from './fleet.js';

const POLICIES = ['SLIDING', 'DEVICE', 'PAIR', 'STRICT_PAIR'];
const KINDS = ['login', 'verify', 'refresh', 'logout'];
/** With it, each user makes at most 100 calls a second. */
const PAUSE = 10;
const ENOUGH = 5;
/** Long enough for a Sentinel that has found its machine too busy to act, and sits out 30 seconds. */
export const PATIENCE = 90_000;

/**
 * Starts users who call the fleet until the test ends. It resolves once every kind of call has succeeded. With servers
 * to `cacheFrom`, or a `cache` that exists, they also verify through a caching client, which must answer from memory at
 * the start and at the end.
 */
export async function startTraffic(fleet, options = {}) {
  const { users = 8, policies = POLICIES, api = fleet.client, password = '', cacheFrom } = options;
  const { cache = cacheFrom && connect({ target: targetOf(cacheFrom), cache: true, timeout: 30_000 }) } = options;
  const checker = new Checker();
  const actors = [];
  for (let made = 0; made < users; made++) {
    const create = () => fleet.client.admin.createUser({ username: `u${randomUUID()}`, password, roles: [ROLE] });
    actors.push(new Actor({ api, cache }, checker, (await eventually(create, 'a new user')).user, policies));
  }
  await Promise.all(actors.map((actor) => actor.arrive()));

  let running = false;
  let loops = [];
  function resume() {
    running = true;
    loops = actors.map(async (actor) => {
      while (running) await Promise.all([actor.step(), sleep(PAUSE)]);
    });
  }
  async function halt() {
    running = false;
    await Promise.all(loops);
  }

  /** Waits for enough answers of each kind, to calls that begin from now on. */
  async function sees(reason, kinds, enough = ENOUGH) {
    const [from, now] = [checker.answers.length, performance.now()];
    const fresh = () =>
      checker.answers.slice(from).filter((answer) => answer.started > now && answer.reason === reason);
    const seen = (kind) => fresh().filter((answer) => answer.kind === kind).length >= enough;
    await eventually(() => kinds.every(seen), `${kinds.join(', ')} to be answered ${reason}`, PATIENCE);
  }

  async function seesHits() {
    const from = checker.answers.length;
    if (cache) await eventually(() => checker.count({ fromMemory: true }, from), 'an answer from memory', PATIENCE);
  }

  const traffic = {
    checker,
    actors,
    flows: (kinds = KINDS) => sees('OK', kinds),
    isRefused: (kinds = ['verify', 'refresh']) => sees('UNAVAILABLE', kinds, 2),
    /** Counts the answers from now on under this name. */
    enter(phase) {
      checker.phase = phase;
    },
    /** Lets `work` drive the actors itself. */
    async directed(work) {
      await halt();
      await work(actors);
      resume();
    },
    changeEverything: () => traffic.directed(() => Promise.all(actors.map((actor) => actor.changeEverything()))),
    /** Sees traffic flow again, stops it, and presents every session that was ever opened. */
    async settle() {
      traffic.enter('after');
      await Promise.all([traffic.flows(), seesHits()]);
      await halt();
      await Promise.all(actors.map((actor) => actor.presentAll()));
    },
    /** Ends the scenario, and fails it unless every guarantee held. */
    async finish(title = expect.getState().currentTestName) {
      await traffic.settle();
      return checker.assert(title, fleet.crashes());
    },
  };

  onTestFinished(halt);
  resume();
  await Promise.all([traffic.flows(), seesHits()]);
  return traffic;
}
