import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';

const base64url = (text) => Buffer.from(text).toString('base64url');

/** As docs/verify-cache.md defines them, and not by the code under test. */
export function subprotocols(token, device = {}) {
  const named = Object.entries(device).map(([name, value]) => `hufu.${name}.${base64url(value)}`);
  return ['hufu', `hufu.bearer.${token}`, ...named];
}

export const offering = (token, device) => ({ 'Sec-WebSocket-Protocol': subprotocols(token, device).join(', ') });

/** Gives the handshake's `status` and `headers`. After a 101, `ask` gets a reply and `closed` gives code and reason. */
export function openSocket(url, protocols = [], headers = {}) {
  const socket = new WebSocket(url, protocols, { headers });
  onTestFinished(() => socket.terminate());
  const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])));
  async function ask(text) {
    socket.send(text);
    return String(await once(socket, 'message').then(([data]) => data));
  }
  return new Promise((resolve, reject) => {
    const settle = ({ statusCode, headers }) => resolve({ status: statusCode, headers, socket, ask, closed });
    socket.on('upgrade', (response) => socket.on('open', () => settle(response)));
    socket.on('unexpected-response', (_request, response) => settle(response));
    socket.on('error', reject);
  });
}
