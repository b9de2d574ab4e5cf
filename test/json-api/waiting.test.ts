import { request } from 'node:http';
import { promisify } from 'node:util';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readGatewaySettings } from '../../gateway/settings.js';
import { startGateway } from '../../gateway/start.js';
import { createLogger } from '../../src/runtime/logger.js';
import { TEST_ENV } from '../support/credentials.js';
import { createHttp } from '../support/http.js';
import { eventually } from '../support/waiting.js';
import { call, KEY, ON, pathTo } from './support.js';

/** A gateway before a server that takes calls of Login and never answers them. */
async function startStalled(env = {}) {
  const calls = [];
  const server = new Server();
  const same = (bytes) => bytes;
  server.register(pathTo('AuthService/Login'), (taken) => calls.push(taken), same, same, 'unary');
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', ServerCredentials.createInsecure());
  const settings = readGatewaySettings({ ...TEST_ENV, ...ON, ...env, HUFU_GRPC_TARGET: `127.0.0.1:${port}` });
  const gateway = await startGateway({ settings, logger: createLogger('error', { write() {} }) });
  onTestFinished(async () => {
    server.forceShutdown();
    await gateway.close();
  });
  const url = `http://127.0.0.1:${gateway.port}`;

  /** Starts a login, and gives the function that hangs up on it. */
  async function hold() {
    const headers = { 'Content-Type': 'application/json', 'Connect-Timeout-Ms': '600000' };
    const held = request(url + pathTo('AuthService/Login'), { method: 'POST', headers });
    held.on('error', () => {}).end();
    await eventually(() => calls.length > 0, 'the call to arrive');
    return () => held.destroy();
  }
  return { calls, server, gateway, hold, http: createHttp(url) };
}

describe('a call of the JSON API that gets no answer', () => {
  it('is cancelled when its caller hangs up', async () => {
    const { calls, hold } = await startStalled();
    const hangUp = await hold();
    expect(calls[0].cancelled).toBe(false);
    hangUp();
    await eventually(() => calls[0].cancelled, 'the cancellation');
  });

  it('ends at its Connect-Timeout-Ms', async () => {
    const stalled = await startStalled();
    (await stalled.hold())();
    expect(await call(stalled, 'AuthService/Login', {}, { 'Connect-Timeout-Ms': '50' })).toMatchObject({
      status: 504,
      body: { code: 'deadline_exceeded', reason: 'UNAVAILABLE' },
    });
  });

  it('counts against the limit of requests in flight, and a draining gateway closes connections', async () => {
    const stalled = await startStalled({ HUFU_MAX_IN_FLIGHT: '1' });
    await stalled.hold();
    stalled.gateway.drain();
    expect(await call(stalled, 'AuthService/Login')).toMatchObject({
      status: 503,
      headers: { 'retry-after': '1', connection: 'close' },
      body: { code: 'unavailable', reason: 'UNAVAILABLE' },
    });
    expect(stalled.calls).toHaveLength(1);
  });

  it('is not sent at all if it names an address and its key cannot be checked', async () => {
    const stalled = await startStalled();
    expect((await call(stalled, 'AuthService/Login', { device: { ip: '203.0.113.9' } }, KEY)).status).toBe(503);
    expect(stalled.calls).toEqual([]);
  });
});
