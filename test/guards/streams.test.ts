import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { connect as connectHttp2, createServer as createHttp2Server } from 'node:http2';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import { Client, credentials, Server, status } from '@grpc/grpc-js';
import express from 'express';
import { describe, expect, it, onTestFinished } from 'vitest';
import { authenticateAndWatch, authInterceptor, principalOf, requireAuth } from '../../src/client/index.js';
import { metadataOf, serveGrpc } from '../support/grpc.js';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { createHolder, createPerson } from '../support/people.js';
import { eventually } from '../support/waiting.js';

const hufu = useHufu();

/** The real client, which counts its watches. A check begins only once `gate` has resolved. */
function countWatches() {
  const counted = {
    gate: undefined,
    asked: 0,
    begun: 0,
    open: new Set(),
    verify: hufu.client.verify,
    async watch(...parameters) {
      counted.asked++;
      await counted.gate;
      const watch = await hufu.client.watch(...parameters);
      counted.begun++;
      counted.open.add(watch);
      return { ...watch, close: () => counted.open.delete(watch) && watch.close() };
    },
    allClosed: (count = 1) => eventually(() => counted.begun === count && counted.open.size === 0, 'no open watch'),
  };
  return counted;
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    // On Node 24, an HTTP/2 server's `close` returns nothing.
    server.close();
    server.closeAllConnections?.();
  });
  return server.address().port;
}

describe('authenticateAndWatch', () => {
  it('ends an event stream in a guarded route when its user loses the permission', async () => {
    const [client, options] = [countWatches(), { permission: 'news:read' }];
    const app = express().get('/', requireAuth(client, options), async ({ headers }, response) => {
      const { ended } = await authenticateAndWatch(client, { headers, until: response }, options);
      ended.addEventListener('abort', () => response.end(`data: ${ended.reason.reason}\n\n`));
      response.flushHeaders();
    });
    const { id, roles, tokens } = await createHolder(hufu, 'news:read');
    const url = `http://127.0.0.1:${await listen(createServer(app))}`;
    const [stream] = await once(get(url, { headers: bearer(tokens.accessToken) }), 'response');
    await hufu.root.admin.updateUser({ userId: id, revokeRoles: [roles[0].key] });
    expect((await stream.toArray()).join('')).toBe('data: PERMISSION_DENIED\n\n');
    await client.allClosed();
  });

  it('refuses with 403 a session that lacks the second factor that it demands', async () => {
    const check = async (login) => {
      const headers = new Headers(bearer((await createPerson(hufu, {}, login)).tokens.accessToken));
      return authenticateAndWatch(
        hufu.client,
        { headers, until: new AbortController().signal },
        { secondFactor: true },
      );
    };
    expect((await check({})).refusal).toMatchObject({ status: 403, error: { reason: 'SECOND_FACTOR_REQUIRED' } });
    const { principal, close } = await check({ secondFactorChecked: true });
    close();
    expect(principal.secondFactor).toBe(true);
  });

  /** Each sends requests that stay unanswered, and gives a function that hangs up. */
  const PEERS = {
    'an event stream': { count: 1, connect: (port, token) => sendRaw(port, requestText(token)) },
    'two pipelined event streams': { count: 2, connect: (port, token) => sendRaw(port, requestText(token).repeat(2)) },
    'an upgrade': {
      count: 1,
      connect: (port, token) => sendRaw(port, requestText(token, 'Connection: Upgrade\r\nUpgrade: websocket\r\n')),
    },
    'an HTTP/2 stream': {
      count: 1,
      create: createHttp2Server,
      connect(port, token) {
        const session = connectHttp2(`http://127.0.0.1:${port}`);
        session.request(bearer(token)).on('error', () => {});
        return () => session.destroy();
      },
    },
  };
  const requestText = (token, more = '') =>
    `GET / HTTP/1.1\r\nHost: app\r\n${more}Authorization: Bearer ${token}\r\n\r\n`;

  function sendRaw(port, text) {
    const socket = connect(port, '127.0.0.1');
    socket.write(text);
    return () => socket.resetAndDestroy();
  }

  describe.each(Object.entries(PEERS))('on %s', (_name, { count, connect, create = createServer }) => {
    async function start(client) {
      const results = [];
      const check = async ({ headers }, until) => results.push(await authenticateAndWatch(client, { headers, until }));
      const server = create(check).on('upgrade', check);
      const gone = new Promise((resolve) => server.on('connection', (socket) => socket.on('close', resolve)));
      const hangUp = connect(await listen(server), (await createPerson(hufu)).tokens.accessToken);
      return { hangUp, gone, results: () => eventually(() => results.length === count && results) };
    }

    it('stops watching when the peer goes away, and fires nothing', async () => {
      const client = countWatches();
      const { hangUp, results } = await start(client);
      const [{ ended }] = await results();
      expect(client.open.size).toBe(count);
      hangUp();
      await client.allClosed(count);
      expect(ended.aborted).toBe(false);
    });

    it('refuses a peer that went away during the check, and leaves no watch', async () => {
      const client = countWatches();
      const opened = new EventTarget();
      client.gate = once(opened, 'open');
      const { hangUp, gone, results } = await start(client);
      await eventually(() => client.asked === count);
      hangUp();
      await gone;
      opened.dispatchEvent(new Event('open'));
      expect((await results()).map(({ refusal }) => refusal?.status)).toEqual(Array(count).fill(503));
      await client.allClosed(count);
    });
  });

  it('stops watching when its response ends, and leaves nothing on a connection that is kept alive', async () => {
    const client = countWatches();
    const listeners = [];
    const server = createServer(async ({ headers, socket }, response) => {
      listeners.push(socket.listenerCount('close'));
      await authenticateAndWatch(client, { headers, until: response });
      response.end();
    });
    const socket = connect(await listen(server), '127.0.0.1');
    onTestFinished(() => void socket.destroy());
    const { tokens } = await createPerson(hufu);
    for (const count of [1, 2]) {
      socket.write(requestText(tokens.accessToken));
      await client.allClosed(count);
    }
    expect(listeners[1]).toBe(listeners[0]);
  });

  it('stops watching when its signal aborts, or when it is closed', async () => {
    const [client, peer] = [countWatches(), new AbortController()];
    const request = { headers: new Headers(bearer((await createPerson(hufu)).tokens.accessToken)), until: peer.signal };
    (await authenticateAndWatch(client, request)).close();
    await authenticateAndWatch(client, request);
    expect(client.open.size).toBe(1);
    peer.abort();
    expect((await authenticateAndWatch(client, request)).refusal.status).toBe(503);
    await client.allClosed(3);
  });

  it('refuses as authenticate does', async () => {
    const { refusal } = await authenticateAndWatch(hufu.client, { headers: bearer('x'), until: AbortSignal.abort() });
    expect(refusal).toMatchObject({ status: 401, error: { reason: 'TOKEN_INVALID' } });
  });

  it('rejects an until that could not show when the connection closes', async () => {
    const server = createServer();
    get(`http://127.0.0.1:${await listen(server)}`).on('error', () => {});
    const [request] = await once(server, 'request');
    for (const until of [undefined, {}, request]) {
      await expect(authenticateAndWatch(hufu.client, { headers: {}, until })).rejects.toThrow('until must be');
    }
  });
});

describe('authInterceptor with watchStreams', () => {
  /** Each method greets its caller if it can, and then only notes what happens to its call. */
  async function start(client, options = { watchStreams: true }) {
    const server = new Server({ interceptors: [authInterceptor(client, options)] });
    const handled = [];
    for (const kind of ['unary', 'serverStream', 'clientStream', 'bidi']) {
      const handle = (call, respond) => {
        const seen = { call, messages: [] };
        handled.push(seen);
        call.on('data', (message) => seen.messages.push(message));
        if (kind === 'unary') respond(null, 'done');
        else if (kind !== 'clientStream') call.write(principalOf(call).userId);
      };
      server.register(`/test.Feed/${kind}`, handle, Buffer.from, String, kind);
    }
    const target = await serveGrpc(server);
    const grpc = new Client(target, credentials.createInsecure());
    onTestFinished(() => grpc.close());
    const person = await createHolder(hufu, 'news:read');

    function open(kind) {
      const metadata = metadataOf({ authorization: `Bearer ${person.tokens.accessToken}` });
      const stream = grpc.makeBidiStreamRequest(`/test.Feed/${kind}`, Buffer.from, String, metadata);
      const ending = new Promise((resolve) => stream.on('error', () => {}).on('status', resolve));
      stream.write('first');
      if (kind === 'unary' || kind === 'serverStream') stream.end();
      return { stream, ending: ending.then(({ code, metadata }) => [code, ...metadata.get('hufu-reason')]) };
    }
    return { person, target, open, handled, running: (count = 1) => eventually(() => handled[count - 1]) };
  }

  it('ends every kind of stream at a force logout, and tells its handler', async () => {
    const client = countWatches();
    const { person, open, handled, running } = await start(client);
    const calls = ['serverStream', 'clientStream', 'bidi'].map(open);
    for (const { stream } of calls) stream.resume();
    await running(3);
    await hufu.root.forceLogout({ userId: person.id });
    for (const { ending } of calls) expect(await ending).toEqual([status.UNAUTHENTICATED, 'SESSION_FORCED_OUT']);
    await eventually(() => handled.every(({ call }) => call.cancelled));
    await client.allClosed(3);
  });

  it('passes no message either way after a refusal, even while the caller is not reading', async () => {
    const client = countWatches();
    const methods = { '/test.Feed/bidi': { permission: 'news:read' } };
    const { person, target, running } = await start(client, { methods, watchStreams: true });
    // By hand, since a grpc-js client goes on reading into its own buffers.
    const session = connectHttp2(`http://${target}`);
    onTestFinished(() => session.destroy());
    const headers = { ':method': 'POST', ':path': '/test.Feed/bidi', 'content-type': 'application/grpc' };
    const stream = session.request({ ...headers, ...bearer(person.tokens.accessToken) });
    const send = (text) => promisify(stream.write).call(stream, `\0\0\0\0${String.fromCharCode(text.length)}${text}`);
    await send('first');
    const { call, messages } = await running();
    call.write('x'.repeat(1_000_000));
    call.write('last');

    const [{ ended }] = client.open;
    const revokeRoles = [person.roles[0].key];
    await Promise.all([once(ended, 'abort'), hufu.root.admin.updateUser({ userId: person.id, revokeRoles })]);
    await send('late');
    const trailers = once(stream, 'trailers');
    const received = (await stream.toArray()).join('');
    expect((await trailers)[0]).toMatchObject({ 'grpc-status': '7', 'hufu-reason': 'PERMISSION_DENIED' });
    expect([messages, received.slice(-4)]).toEqual([['first'], 'xxxx']);
  });

  it('stops watching when the handler finishes or the caller cancels', async () => {
    const client = countWatches();
    const { open, running } = await start(client);
    const finished = open('bidi');
    finished.stream.resume();
    (await running()).call.end();
    expect(await finished.ending).toEqual([status.OK]);
    const { stream } = open('serverStream');
    await running(2);
    stream.cancel();
    await client.allClosed(2);
  });

  it('leaves no watch, and runs no handler, for a caller that cancels during the check', async () => {
    const client = countWatches();
    const opened = new EventTarget();
    client.gate = once(opened, 'open');
    const { open, handled } = await start(client);
    const { stream } = open('bidi');
    await eventually(() => client.asked);
    stream.cancel();
    // On the same connection, so the server has seen the cancellation by the time that it answers this.
    const later = open('unary');
    later.stream.resume();
    await later.ending;
    opened.dispatchEvent(new Event('open'));
    await client.allClosed();
    expect(handled).toHaveLength(1);
  });

  it('watches no unary call, and no stream without the option', async () => {
    const client = countWatches();
    for (const [kind, options] of [['unary'], ['bidi', {}]]) {
      const { open, running } = await start(client, options);
      open(kind);
      await running();
    }
    expect(client.asked).toBe(0);
  });
});
