import { getEventListeners } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { pruneEvents } from '../../src/server/events/prune.js';
import { API_KEY } from '../support/credentials.js';
import { outcome, startHufu, untilTheEnd, useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { startStores } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const DONE = { done: true, value: undefined };

describe('events.follow', () => {
  const hufu = useHufu({ demoUsers: false });
  const newUser = (on = hufu) => on.createUser({ password: '' });
  const now = async () => (await hufu.root.events.listEvents({ fromNow: true })).cursor;
  const nextUserId = async (events) => (await events.next()).value.userId;

  function connect(target) {
    const client = createClient({ target, apiKey: API_KEY });
    onTestFinished(client.close);
    return client;
  }

  it('yields what exists, waits for more, and continues from the cursor of any event', async () => {
    const [first, second] = [await newUser(), await newUser()];
    const events = hufu.root.events.follow();
    const { value } = await events.next();
    expect([value.type, value.userId, await nextUserId(events)]).toEqual(['user.created', first.id, second.id]);
    const waiting = nextUserId(events);
    const third = await newUser();
    expect(await waiting).toBe(third.id);
    expect(await nextUserId(hufu.root.events.follow({ cursor: value.cursor }))).toBe(second.id);
  });

  it('ends without an error at an abort, even within a page, and leaves no listener', async () => {
    const cursor = await now();
    await Promise.all([newUser(), newUser()]);
    const stopping = new AbortController();
    const options = { cursor, signal: stopping.signal };
    const [reading, waiting] = [options, { ...options, cursor: await now() }].map(hufu.root.events.follow);
    const next = waiting.next();
    await reading.next();
    stopping.abort();
    const late = hufu.root.events.follow(options);
    expect([await reading.next(), await next, await late.next()]).toEqual([DONE, DONE, DONE]);
    expect(getEventListeners(stopping.signal, 'abort')).toEqual([]);
  });

  it('ends when the client is closed', async () => {
    const client = connect(hufu.target);
    const next = client.events.follow({ cursor: await now() }).next();
    client.close();
    expect([await next, await client.events.follow().next()]).toEqual([DONE, DONE]);
  });

  it('throws what waiting would not cure', async () => {
    const cursor = await now();
    await newUser();
    await pruneEvents(hufu.server.core.database.db, 0, Number(new Date('2100')));
    expect(await outcome(hufu.root.events.follow({ cursor }).next())).toBe('FAILED_PRECONDITION');
    expect(await outcome(hufu.root.events.follow({ cursor: 'nonsense' }).next())).toBe('INVALID_ARGUMENT');
    expect(await outcome(hufu.client.events.follow().next())).toBe(await outcome(hufu.client.events.listEvents()));
  });

  it.each([
    [{ after: 'a' }, '"after" is not one of them'],
    ['a cursor', 'must be an object'],
    [{ cursor: null }, 'cursor must be a string'],
    [{ signal: new AbortController() }, 'signal must be an AbortSignal'],
    [{ onUnavailable: true }, 'onUnavailable must be a function'],
  ])('refuses the options %j at once', (options, message) => {
    expect(() => hufu.root.events.follow(options)).toThrow(message);
  });

  it.skipIf(lacks('postgres'))('continues where it was after the server has been away', async () => {
    const { env } = await untilTheEnd(startStores('postgres'));
    const leaving = await untilTheEnd(startHufu({ env, demoUsers: false }));
    const staying = await untilTheEnd(leaving.replica());
    const onUnavailable = vi.fn();
    const events = connect(leaving.target).events.follow({ onUnavailable });
    const before = await newUser(leaving);
    expect(await nextUserId(events)).toBe(before.id);

    await leaving.stop();
    const waiting = nextUserId(events);
    const meanwhile = await newUser(staying);
    await eventually(() => onUnavailable.mock.calls.length > 0);
    await untilTheEnd(staying.replica({ env: { GRPC_PORT: String(leaving.server.port) } }));
    expect(await waiting).toBe(meanwhile.id);
  });
});
