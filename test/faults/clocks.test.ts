import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { DAY, SECOND } from '../../src/runtime/clock.js';
import { createLogger } from '../../src/runtime/logger.js';
import { StoreClock } from '../../src/runtime/store-clock.js';
import { outcome, startHufu, untilTheEnd } from '../support/hufu.js';
import { query } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';
import { serve } from './support/serve.js';

const trueTime = () => performance.timeOrigin + performance.now();

/** Sets this process's clock, and leaves it running. grpc-js compares `Date.now()` with `new Date()`, so both move. */
function setClock(offset) {
  const now = () => Math.floor(trueTime() + offset);
  const wrongDate = new Proxy(Date, {
    construct: (RealDate, args) => new RealDate(...(args.length > 0 ? args : [now()])),
    get: (RealDate, name) => (name === 'now' ? now : RealDate[name]),
  });
  vi.stubGlobal('Date', wrongDate);
  onTestFinished(() => void vi.unstubAllGlobals());
}

describe.skipIf(lacks('postgres', 'redis')).each(['redis', 'postgres'])(
  'a server with a wrong clock, on %s',
  (store) => {
    async function withRightPeer() {
      const stores = await startStores(store);
      onTestFinished(stores.stop);
      const right = await startHufu({ env: stores.env, clock: () => Math.floor(trueTime()), demoUsers: false });
      onTestFinished(right.stop);
      return [right, stores.env];
    }

    it.each([45 * SECOND, 100 * DAY, -100 * DAY])('%i ms off, signs nobody out and deletes nothing', async (offset) => {
      const [right, env] = await withRightPeer();
      const user = await right.createUser({ password: '' });
      const { tokens } = await right.signIn(user);
      await right.client.logout({ token: (await right.signIn(user)).tokens.accessToken });
      const rows = () =>
        query(
          env.DATABASE_URL,
          'select (select min(at) from audit_log) as audit, (select min(at) from journal) as entry',
        );
      const before = await rows();

      setClock(offset);
      const wrong = await serve(env);
      await wrong.server.prune();
      expect(await rows()).toEqual(before);

      expect(await outcome(right.client.verify({ token: (await wrong.session(user)).token }))).toBe('OK');
      const refreshed = await right.client.refresh({ token: tokens.refreshToken });
      await right.client.verify({ token: refreshed.tokens.accessToken });
      const retried = await wrong.client.refresh({ token: tokens.refreshToken });
      expect(retried.tokens.refreshToken).toBe(refreshed.tokens.refreshToken);

      expect(await wrong.metric('clock_skew_seconds')).toBeCloseTo(offset / SECOND, -0.5);
      expect(wrong.errors()).toEqual([expect.stringMatching(/clock is \d+ s (ahead of|behind) the stores'/)]);
    });

    it('prunes by an injected clock alone', async () => {
      const hufu = await untilTheEnd(startHufu({ store, env: { HUFU_AUDIT_RETENTION: '30d' }, demoUsers: false }));
      await hufu.createUser({ password: '' });
      await hufu.server.core.audit.flush();
      const entries = () => query(hufu.env.DATABASE_URL, 'select 1 from audit_log');
      setClock(-45 * SECOND);

      hufu.clock.advance(30 * DAY - 1);
      await hufu.server.prune();
      expect(await entries()).toHaveLength(1);
      hufu.clock.advance(1);
      await hufu.server.prune();
      expect(await entries()).toEqual([]);
    });

    it('takes no notice when that clock is set while it runs', async () => {
      const [, env] = await withRightPeer();
      const hufu = await serve(env);
      const session = await hufu.session();
      setClock(100 * DAY);
      expect(await hufu.verify(session)).toBe('OK');
      await eventually(() => hufu.errors().length > 0);
      expect(await hufu.verify(session)).toBe('OK');
    });
  },
);

describe("the stores' clock", () => {
  const source = (offset) => async () => trueTime() + offset;
  const errorOf = (clock) => Math.round((clock.now() - trueTime()) / SECOND) + 0;
  const newClock = () => new StoreClock(createLogger('silent'));

  it.each([
    [100 * DAY, 0],
    [0, -100 * DAY],
  ])('outvotes one store that is wrong', async (postgres, redis) => {
    const clock = newClock();
    await clock.read({ Postgres: source(postgres), Redis: source(redis) });
    expect(errorOf(clock)).toBe(0);
  });

  it('keeps the last reading of a store that is down, and needs a first one', async () => {
    const clock = newClock();
    const down = () => Promise.reject(new Error('down'));
    await expect(clock.read({ Postgres: down })).rejects.toThrow('down');
    await clock.read({ Postgres: source(45 * SECOND) });
    await clock.read({ Postgres: down });
    expect(errorOf(clock)).toBe(45);
  });

  it('is not misled by a reading during which the process was paused', async () => {
    const clock = newClock();
    setClock(45 * SECOND);
    await clock.read({ Postgres: source(0) });
    const running = performance.now.bind(performance);
    async function afterPause() {
      const spy = vi.spyOn(performance, 'now').mockImplementation(() => running() + 32 * SECOND);
      onTestFinished(() => spy.mockRestore());
      return trueTime();
    }
    await clock.read({ Postgres: afterPause });
    expect(errorOf(clock)).toBe(0);
  });
});
