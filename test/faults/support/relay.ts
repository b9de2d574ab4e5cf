import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** Passes TCP on to a local port until the test ends. It keeps what was sent, and can withhold what comes back. */
export async function startRelay(port, ownPort = 0) {
  const sockets = new Set();
  const relay = { port: 0, to: port, connections: 0, sent: '', withholding: false, cut };

  function cut() {
    for (const socket of sockets) socket.destroy();
  }

  const server = createServer({ noDelay: true }, (near) => {
    relay.connections++;
    const far = connect({ port: relay.to, host: '127.0.0.1', noDelay: true });
    near.on('data', (bytes) => {
      relay.sent = (relay.sent + bytes.toString('latin1')).slice(0, 100_000);
      far.write(bytes);
    });
    far.on('data', (bytes) => relay.withholding || near.write(bytes));
    for (const [socket, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(socket.on('error', () => {}));
      socket.on('close', () => sockets.delete(socket) && other.destroySoon());
    }
  });
  await once(server.listen(ownPort, '127.0.0.1'), 'listening');
  relay.port = server.address().port;
  onTestFinished(() => {
    server.close();
    cut();
  });
  return relay;
}
