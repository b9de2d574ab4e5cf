import { setImmediate as settle } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { HashQueue, PATIENT } from '../../src/server/passwords/hash-queue.js';
import { createClock, outcome } from '../support/hufu.js';

const COST = 100;

/** A queue with one thread, which has learnt that a hash takes COST. Time passes only in `step`, by one hash. */
async function createQueue() {
  const clock = createClock();
  const queue = new HashQueue(1, clock);
  const begun = [];
  let finish = () => {};
  const work = (name) => () =>
    new Promise((resolve) => {
      begun.push(name);
      finish = resolve;
    });
  async function step(time = COST) {
    clock.advance(time);
    finish();
    await settle();
  }
  async function steps(count) {
    for (let done = 0; done < count; done++) await step();
  }
  queue.run(PATIENT, work('first'));
  await step();
  begun.length = 0;

  const run = (name, waiter = PATIENT) => outcome(queue.run(waiter, work(name)));
  const within = (time) => ({ isWaiting: true, deadline: clock() + time });
  return { clock, queue, begun, work, step, steps, run, within };
}

describe('the hash queue', () => {
  it('starts nothing for a caller who has gone, before or after joining', async () => {
    const { begun, steps, run } = await createQueue();
    const leaver = { isWaiting: true };
    const calls = [run('gone', { isWaiting: false }), run('busy'), run('leaver', leaver), run('stayer')];
    leaver.isWaiting = false;
    await steps(2);
    expect(await Promise.all(calls)).toEqual(['UNAVAILABLE', 'OK', 'UNAVAILABLE', 'OK']);
    expect(begun).toEqual(['busy', 'stayer']);
  });

  it('gives the places of callers who have gone to a new one', async () => {
    const { begun, steps, run } = await createQueue();
    const leavers = { isWaiting: true };
    for (let place = 0; place < 300; place++) run('leaver', leavers);
    leavers.isWaiting = false;
    const stayer = run('stayer');
    await steps(2);
    expect([await stayer, begun]).toEqual(['OK', ['leaver', 'stayer']]);
  });

  it('refuses at once a caller whose turn would come after their deadline', async () => {
    const { queue, run, within } = await createQueue();
    for (let place = 0; place < 10; place++) run('ahead');
    const hasty = run('hasty', within(10 * COST));
    run('patient', within(20 * COST));
    expect(queue.waiting).toBe(10);
    expect(await hasty).toBe('UNAVAILABLE');
  });

  it('skips a caller whose deadline has come too near while they waited', async () => {
    const { begun, step, run, within } = await createQueue();
    run('slow');
    const late = run('late', within(10 * COST));
    run('patient');
    await step(9.5 * COST);
    expect(begun).toEqual(['slow', 'patient']);
    expect(await late).toBe('UNAVAILABLE');
  });

  it('gives an idle thread to any caller, however slow the last hash was', async () => {
    const { begun, step, run, within } = await createQueue();
    run('slow');
    await step(60_000);
    run('hasty', within(COST));
    expect(begun).toEqual(['slow', 'hasty']);
  });

  it('refuses none of a few callers who keep it busy with slow hashes', async () => {
    const { begun, step, run } = await createQueue();
    for (let caller = 0; caller < 5; caller++) run('steady');
    for (let turn = 0; turn < 40; turn++) {
      await step(10 * COST);
      run('steady');
    }
    for (let caller = 0; caller < 5; caller++) await step();
    expect(begun).toHaveLength(45);
  });

  it('goes on after a hash that throws', async () => {
    const { queue, step, run } = await createQueue();
    const failed = queue.run(PATIENT, () => {
      throw new Error('damaged');
    });
    const next = run('next');
    await expect(failed).rejects.toThrow('damaged');
    await settle();
    await step();
    expect(await next).toBe('OK');
  });

  it("puts a call's second hash first even in a full queue, and a chore after all callers", async () => {
    const { queue, begun, work, steps, run } = await createQueue();
    run('busy');
    queue.runChore(work('chore'));
    for (let place = 0; place < 300; place++) run('caller');
    queue.runNext(PATIENT, work('second'));
    await steps(300);
    expect([begun[1], begun.at(-1)]).toEqual(['second', 'chore']);
  });

  it.each([
    ['name a deadline of 10 s', 10_000, true],
    ['name a deadline of 1 s', 1000, true],
    ['hang up after 3 s without having named a deadline', 3000, false],
  ])('works at its capacity under three times that load, when callers %s', async (_callers, patience, isNamed) => {
    const { clock, queue, work, step } = await createQueue();
    const turns = 600;
    const counts = { answered: 0, chores: 0, choresDone: 0 };
    async function call() {
      const deadline = clock() + patience;
      const waiter = {
        get isWaiting() {
          return clock() < deadline;
        },
        deadline: isNamed ? deadline : undefined,
      };
      await queue.run(waiter, work('login'));
      if (!waiter.isWaiting || ++counts.answered % 2) return;
      counts.chores++;
      await queue.runChore(work('rehash'));
      counts.choresDone++;
    }
    for (let turn = 0; turn < turns; turn++) {
      for (let caller = 0; caller < 3; caller++) outcome(call());
      await step();
    }
    expect(counts.answered + counts.choresDone).toBeGreaterThan(0.85 * turns);
    expect(counts.choresDone).toBeGreaterThan(0.7 * counts.chores);
  });
});
