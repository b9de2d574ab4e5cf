import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { createCertificates } from '../support/certificates.js';
import { API_KEY, PASSWORD, TEST_ENV } from '../support/credentials.js';
import { outcome, startHufu } from '../support/hufu.js';
import { opsOf } from '../support/metrics.js';
import { runHufu } from '../support/processes.js';
import { lacks } from '../support/programs.js';

describe.skipIf(lacks('postgres', 'openssl'))('TLS on gRPC', () => {
  const tls = {};
  beforeAll(() => void Object.assign(tls, createCertificates()));
  afterAll(() => tls.remove());

  // The certificate names hufu.test, and the target is 127.0.0.1: a pod's address is never in a certificate either.
  const serverName = 'hufu.test';
  const oneWay = () => ({
    GRPC_TLS_CERT_FILE: tls.elsewhere.certFile,
    GRPC_TLS_KEY_FILE: tls.elsewhere.keyFile,
    HUFU_GRPC_TLS_CA_FILE: tls.ca.certFile,
    HUFU_GRPC_TLS_SERVER_NAME: serverName,
  });
  const mutual = () => ({
    ...oneWay(),
    GRPC_TLS_CLIENT_CA_FILE: tls.ca.certFile,
    HUFU_GRPC_TLS_CERT_FILE: tls.client.certFile,
    HUFU_GRPC_TLS_KEY_FILE: tls.client.keyFile,
  });

  async function start(env) {
    const hufu = await startHufu({ store: 'postgres', env });
    onTestFinished(hufu.stop);
    return hufu;
  }
  const login = (hufu) => hufu.http.post('/api/auth/login', { userName: 'demo', password: 'demo1234' });
  const callWith = ({ target }, options) => {
    const client = createClient({ target, tls: options });
    return outcome(client.keys.getJwks()).finally(client.close);
  };
  const createUser = (hufu, env) =>
    runHufu(
      ['users', 'create', '--username', 'mei', '--password-stdin'],
      { HUFU_GRPC_TARGET: hufu.target, HUFU_API_KEY: API_KEY, ...env },
      { input: PASSWORD },
    );

  it('serves the gateway, and clients that trust the certificate and know its name', async () => {
    const hufu = await start(oneWay());
    expect((await login(hufu)).status).toBe(200);
    expect(await callWith(hufu, { ca: tls.ca.cert, serverName })).toBe('OK');
    expect(await callWith(hufu, { ca: tls.otherCa.cert, serverName })).toBe('UNAVAILABLE');
    expect(await callWith(hufu, { ca: tls.ca.cert, serverName: 'other.test' })).toBe('UNAVAILABLE');
    expect(await callWith(hufu, false)).toBe('UNAVAILABLE');
  });

  it("when mutual, serves only those with a certificate from the clients' authority", async () => {
    const hufu = await start(mutual());
    const holding = ({ cert, key }) => callWith(hufu, { ca: tls.ca.cert, serverName, cert, key });
    expect((await login(hufu)).status).toBe(200);
    expect(await createUser(hufu, mutual())).toMatchObject({ code: 0, stderr: '' });
    expect(await holding(tls.client)).toBe('OK');
    expect(await holding(tls.stranger)).toBe('UNAVAILABLE');
    expect(await holding({})).toBe('UNAVAILABLE');
  });

  it('when mutual, leaves probes and metrics on plain HTTP', async () => {
    const hufu = await start(mutual());
    for (const ops of [hufu.server, hufu.gateway].map(opsOf)) {
      for (const path of ['/healthz', '/readyz', '/metrics']) {
        await expect.poll(async () => (await ops.get(path)).status, { timeout: 20_000 }).toBe(200);
      }
    }
  });

  it('with a wrong CA, leaves the gateway unready, and its log and a command name the certificate', async () => {
    const env = { ...oneWay(), HUFU_GRPC_TLS_CA_FILE: tls.otherCa.certFile };
    const hufu = await start(env);
    expect((await opsOf(hufu.gateway).get('/readyz')).status).toBe(503);
    expect((await login(hufu)).status).toBe(503);
    expect(hufu.logs.findLast(({ msg }) => msg === 'request').error.message).toContain('certificate');
    expect(await createUser(hufu, env)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^hufu: .*certificate.*\n$/),
    });
  });

  it('ends hufu serve with one clear line when the key belongs to another certificate', async () => {
    const { env } = await start(oneWay());
    expect(await runHufu(['serve'], { ...TEST_ENV, ...env, GRPC_TLS_KEY_FILE: tls.client.keyFile })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^hufu: .*key values mismatch.*\n$/),
    });
  });
});
