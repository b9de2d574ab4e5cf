import { status } from '@grpc/grpc-js';
import { describe, expect, it } from 'vitest';
import { Revocations } from '../../src/client/cache/revocations.js';
import { unavailable } from '../../src/protocol/errors.js';
import { createLeaseClock } from '../../src/runtime/timing.js';
import { World } from './model/world.js';

/** A caller in simulated time, whose server gives what `respond` returns on top of a plain response. */
function startCaller(respond = (_count) => ({})) {
  const world = new World(1);
  const polls = [];
  const poll = async (request) => {
    const plain = { cursor: { epoch: 'e', number: 0 }, forgetEverything: !request.cursor, changes: [], leaseMs: 400 };
    return { ...plain, ...respond(polls.push({ ...request, at: world.now })) };
  };
  const revocations = new Revocations(poll, { now: () => world.now, sleep: (time) => world.after(time) });
  const until = (time) => {
    void world.after(time - world.now);
    return world.run(() => world.now >= time);
  };
  const stampAt = (number, userTag = 'user') => revocations.stampOf({ userTag, applied: { epoch: 'e', number } });
  return { revocations, polls, until, stampAt };
}

describe('a caller', () => {
  it('polls five times a second while it wants a lease, stops 5 s later, and resumes at its cursor', async () => {
    const { revocations, polls, until } = startCaller();
    await until(1000);
    expect(polls).toEqual([]);
    revocations.wantLease(1000);
    await until(60_000);
    expect([polls.length, polls.at(-1).at]).toEqual([26, 6000]);
    expect([revocations.isLeased(6399), revocations.isLeased(6400)]).toEqual([true, false]);
    revocations.wantLease(60_000);
    expect(polls.at(-1)).toEqual({ at: 60_000, cursor: { epoch: 'e', number: 0 }, withoutLease: false });
  });

  it('asks for no lease while it only watches', async () => {
    const { revocations, polls, until } = startCaller();
    revocations.heardAt(0);
    await until(1000);
    expect(new Set(polls.map(({ withoutLease }) => withoutLease))).toEqual(new Set([true]));
  });

  it('forgets everything on meeting a server that lacks the RPC, and then leaves it alone', async () => {
    const { revocations, polls, until, stampAt } = startCaller((count) => {
      if (count === 2) throw unavailable('the server', { code: status.UNIMPLEMENTED });
    });
    revocations.wantLease(0);
    await until(50);
    const stamp = stampAt(0);
    expect(revocations.isCurrent(stamp)).toBe(true);
    await until(4000);
    expect([revocations.isCurrent(stamp), stampAt(0), polls.length]).toEqual([false, undefined, 2]);
  });

  it('remembers a bounded number of changes, and trusts no response from before those', async () => {
    const changes = Array.from({ length: 20_005 }, (_, place) => ({ userTag: `u${place}`, number: place + 1 }));
    const { revocations, until, stampAt } = startCaller(
      (count) => count === 2 && { changes, cursor: { epoch: 'e', number: 20_005 } },
    );
    revocations.wantLease(0);
    await until(250);
    const stamps = [stampAt(0, 'u0'), stampAt(4), stampAt(5), stampAt(5, 'u5'), stampAt(6, 'u5')];
    expect(stamps.map((stamp) => revocations.isCurrent(stamp))).toEqual([false, false, true, false, true]);
  });
});

describe('the clock of a lease', () => {
  it('counts the time that the machine was suspended, also after the wall clock was set back', () => {
    let [monotonic, wall] = [0, 1e12];
    const now = createLeaseClock(
      () => monotonic,
      () => wall,
    );
    const after = (onMonotonic, onWall) => {
      const before = now();
      monotonic += onMonotonic;
      wall += onWall;
      return now() - before;
    };
    expect([after(100, 100), after(0, 5000), after(100, -3_600_000), after(0, 700), after(50, 51)]).toEqual([
      100, 5000, 100, 700, 50,
    ]);
  });
});
