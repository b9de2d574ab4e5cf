import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { API_KEY } from '../support/credentials.js';
import { createHttp } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { runHufu, startProcess } from '../support/processes.js';
import { eventually } from '../support/waiting.js';

const hufu = useHufu();

/** An HTTP proxy that notes the tunnels it is asked for, and leads each of them to the server under test. */
async function startProxy() {
  const tunnels = [];
  const proxy = createServer().on('connect', (request, socket) => {
    tunnels.push(request.url);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(socket, connect(hufu.server.port, '127.0.0.1'), socket, () => {});
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return { tunnels, url: `http://127.0.0.1:${proxy.address().port}` };
}

describe.each([
  ['connects directly by default', undefined],
  ['uses the proxy when it is asked to', true],
])('on a host with a proxy, a caller %s', (_, useProxy) => {
  const expected = () => (useProxy ? [hufu.target] : []);
  const settings = ({ url }) => ({
    http_proxy: url,
    HUFU_GRPC_TARGET: hufu.target,
    HUFU_GRPC_USE_PROXY: useProxy ? 'true' : '',
  });

  it.each(['grpc_proxy', 'https_proxy', 'http_proxy'])('as the library, under %s', async (name) => {
    const proxy = await startProxy();
    for (const other of ['grpc_proxy', 'https_proxy', 'no_grpc_proxy', 'no_proxy']) vi.stubEnv(other, '');
    vi.stubEnv(name, proxy.url);
    onTestFinished(() => void vi.unstubAllEnvs());
    const client = createClient({ target: hufu.target, useProxy });
    onTestFinished(client.close);
    await client.keys.getJwks();
    expect(proxy.tunnels).toEqual(expected());
  });

  it('as the gateway and its readiness probe', async () => {
    const proxy = await startProxy();
    const gateway = await startProcess('gateway', settings(proxy));
    onTestFinished(() => gateway.stop());
    const ops = createHttp(`http://127.0.0.1:${gateway.opsPort}`);
    await eventually(async () => (await ops.get('/readyz')).status === 200, 'the gateway to connect');
    expect(proxy.tunnels).toEqual(expected());
  });

  it('as an admin command', async () => {
    const proxy = await startProxy();
    expect(await runHufu(['roles', 'list'], { ...settings(proxy), HUFU_API_KEY: API_KEY })).toMatchObject({ code: 0 });
    expect(proxy.tunnels).toEqual(expected());
  });
});
