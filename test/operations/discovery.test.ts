import dns from 'node:dns';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { outcome, startHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

// A headless Service, played by a stand-in for the resolver. Only Linux has 127.0.0.2 without being told.
describe.skipIf(lacks('postgres') || process.platform !== 'linux')('a client of a name with several addresses', () => {
  async function start() {
    const first = await startHufu({ store: 'postgres', demoUsers: false, env: { GRPC_MAX_CONNECTION_AGE: '1s' } });
    onTestFinished(first.stop);
    const service = { addresses: ['127.0.0.1'] };
    const lookup = vi.spyOn(dns.promises, 'lookup').mockImplementation(async () => {
      if (service.addresses.length === 0) throw new Error('getaddrinfo ENOTFOUND');
      return service.addresses.map((address) => ({ address, family: 4 }));
    });
    onTestFinished(() => lookup.mockRestore());
    const client = createClient({ target: `dns:///servers.test:${first.server.port}` });
    onTestFinished(client.close);
    const outcomes = new Set();
    const call = async (requestId) => outcomes.add(await outcome(client.keys.getJwks({}, { requestId })));
    await call('first');
    return { first, service, lookup, call, outcomes };
  }

  it('finds a server that was added once its connection has aged, and fails no call', async () => {
    const { first, service, call, outcomes } = await start();
    const second = await first.replica({ env: { HOST: '127.0.0.2', GRPC_PORT: String(first.server.port) } });
    onTestFinished(second.stop);
    service.addresses.push('127.0.0.2');
    await eventually(async () => {
      await call('spread');
      return second.logs.some(({ requestId }) => requestId === 'spread');
    }, 'a call to reach the second server');
    expect([...outcomes]).toEqual(['OK']);
  });

  it('keeps its servers while the name has no address, as when all of them are unready', async () => {
    const { service, lookup, call, outcomes } = await start();
    service.addresses = [];
    await eventually(async () => {
      await call('unlisted');
      return lookup.mock.settledResults.filter(({ type }) => type === 'rejected').length >= 2;
    }, 'two failed lookups');
    expect([...outcomes]).toEqual(['OK']);
  });
});
