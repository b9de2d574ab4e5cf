import { once } from 'node:events';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createCertificates } from '../support/certificates.js';
import { lacks } from '../support/programs.js';
import { clusterWith, exercise, hufuWith, redisWith } from './support.js';

describe.skipIf(lacks('postgres', 'redis', 'openssl'))('behind a TLS front, Hufu sends', () => {
  const tls = {};
  beforeAll(() => void Object.assign(tls, createCertificates()));
  afterAll(() => tls.remove());

  /** Ends TLS for the Redis on the port `behind`, and notes each connection's server name: false for none. */
  async function startFront(behind) {
    const front = { behind, names: new Set() };
    const server = createServer(tls.server, (socket) => {
      front.names.add(socket.servername);
      pipeline(socket, connect(front.behind, '127.0.0.1'), socket, () => {});
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return Object.assign(front, { port: server.address().port });
  }

  const run = async (env) => exercise(await hufuWith({ REDIS_TLS_CA: tls.ca.cert, ...env }));

  it.each([
    ['the name of a single Redis', 'localhost', 'localhost'],
    ['no name to an IP address', '127.0.0.1', false],
  ])('%s', async (_, host, name) => {
    const front = await startFront((await redisWith()).port);
    await run({ REDIS_URL: `rediss://${host}:${front.port}` });
    expect([...front.names]).toEqual([name]);
  });

  it.each([
    ["a Sentinel's name to it alone", 'localhost', '127.0.0.1', ['localhost', false]],
    ["a primary's name to it alone", '127.0.0.1', 'localhost', [false, 'localhost']],
  ])('%s', async (_, sentinelHost, primaryHost, names) => {
    const primary = await startFront((await redisWith()).port);
    // The Sentinel speaks no TLS, so it cannot see the primary, but it gives out the address all the same.
    const config = [
      'sentinel resolve-hostnames yes',
      'sentinel announce-hostnames yes',
      `sentinel monitor mymaster ${primaryHost} ${primary.port} 2`,
    ];
    const sentinel = await startFront((await redisWith(config, ['--sentinel'])).port);
    await run({ REDIS_SENTINELS: `${sentinelHost}:${sentinel.port}` });
    expect([...sentinel.names, ...primary.names]).toEqual(names);
  });

  it.each([
    ["a Cluster seed's name to it alone", 'localhost', 'ip', ['localhost', false]],
    ['the name that a Cluster node announces', '127.0.0.1', 'hostname', [false, 'localhost']],
  ])('%s', async (_, seedHost, announces, names) => {
    const [seed, announced] = [await startFront(), await startFront()];
    const { port } = await clusterWith([
      'cluster-announce-hostname localhost',
      `cluster-announce-port ${announced.port}`,
      `cluster-preferred-endpoint-type ${announces}`,
    ]);
    for (const front of [seed, announced]) front.behind = port;
    await run({ REDIS_CLUSTER_NODES: `${seedHost}:${seed.port}` });
    expect([...seed.names, ...announced.names]).toEqual(names);
  });
});
