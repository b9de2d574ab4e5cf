import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** `openRelay` until the test ends. */
export async function startRelay(port, ownPort = 0) {
  const relay = await openRelay(port, ownPort);
  onTestFinished(relay.close);
  return relay;
}

/**
 * Passes TCP on to a local port. It keeps what was sent, and can withhold what comes back. During a `partition` it
 * swallows both directions without closing anything; `heal` ends that, and the connections that have lost bytes.
 */
export async function openRelay(port, ownPort = 0) {
  const sockets = new Set();
  let partitioned = false;
  const relay = {
    port: 0,
    to: port,
    connections: 0,
    sent: '',
    withholding: false,
    cut,
    partition() {
      partitioned = true;
    },
    heal() {
      partitioned = false;
      cut();
    },
    close() {
      server.close();
      cut();
    },
  };

  function cut() {
    for (const socket of sockets) socket.destroy();
  }

  const server = createServer({ noDelay: true }, (near) => {
    relay.connections++;
    const far = connect({ port: relay.to, host: '127.0.0.1', noDelay: true });
    near.on('data', (bytes) => {
      if (relay.sent.length < 100_000) relay.sent += bytes.toString('latin1');
      if (!partitioned) far.write(bytes);
    });
    far.on('data', (bytes) => relay.withholding || partitioned || near.write(bytes));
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
  return relay;
}
