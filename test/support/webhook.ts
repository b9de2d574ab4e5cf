import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { onTestFinished, vi } from 'vitest';
import { eventually } from './waiting.js';

export const KEY = randomBytes(32);
export const SECRET = `whsec_${KEY.toString('base64')}`;

/** The library refuses a timestamp that is five minutes away from Date.now. */
function verifyAt(now, body, headers) {
  const spy = vi.spyOn(Date, 'now').mockReturnValue(now);
  try {
    return new Webhook(SECRET).verify(body, headers);
  } finally {
    spy.mockRestore();
  }
}

/**
 * A receiver on loopback, until the test ends. `posts` has what the `standardwebhooks` library verified; a post that
 * it refuses fails the run. Replace `respond` to make the receiver misbehave.
 */
export async function startReceiver(clock) {
  const server = createServer(async (request, response) => {
    const { headers, url } = request;
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    const post = { ...verifyAt(clock(), body, headers), id: headers['webhook-id'], headers, url };
    receiver.posts.push(post);
    receiver.respond(response, post);
  });
  server.on('connection', () => receiver.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const url = `http://127.0.0.1:${port}/hook`;
  const receiver = {
    url,
    env: { HUFU_WEBHOOK_URL: url, HUFU_WEBHOOK_SECRET: SECRET },
    posts: [],
    connections: 0,
    respond: accept,
    /** Waits for this many posts, and gives each as `events.reset`, or as its type and its user's id. */
    async received(count) {
      await eventually(() => receiver.posts.length >= count, `${count} posts`);
      return receiver.posts.map(({ type, data }) => [type, data.userId].filter(Boolean).join(' '));
    },
    /** Holds back the response to the next post. Resolves to that response once the post has arrived. */
    holdNext: () =>
      new Promise((resolve) => {
        receiver.respond = (response) => {
          receiver.respond = accept;
          resolve(response);
        };
      }),
    leave() {
      server.close();
      server.closeAllConnections();
    },
    comeBack: () => once(server.listen(port, '127.0.0.1'), 'listening'),
  };
  onTestFinished(receiver.leave);
  return receiver;
}

export const accept = (response) => response.writeHead(204).end();
