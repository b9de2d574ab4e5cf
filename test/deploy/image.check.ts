import { chmodSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { PASSWORD } from '../support/credentials.js';
import { bearer, createHttp } from '../support/http.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { buildImage, isIgnored } from './local-image.js';
import { createLoopback } from './loopback.js';
import { portOf, renderCompose, renderKubernetes, run } from './manifests.js';

describe.skipIf(lacks('postgres', 'redis', 'openssl') || process.platform !== 'linux')('the image', () => {
  const image = {};

  beforeAll(async () => {
    image.scratch = mkdtempSync(join(tmpdir(), 'hufu-image-'));
    chmodSync(image.scratch, 0o755);
    Object.assign(image, await buildImage(image.scratch));
  });
  afterAll(() => rmSync(image.scratch, { recursive: true, force: true }));

  function startContainer(args, env) {
    const container = image.exec([...image.entrypoint, ...args], env);
    onTestFinished(() => container.stop());
    return container;
  }

  const passes = (network, probe, env) =>
    eventually(() => run(...network.storeProbe(probe), { env }), `${probe[0]} to succeed`);

  /** Makes the first user as the manual does, beside the server, and signs in through a proxy. */
  async function signIn(serverEnv, gatewayEnv) {
    const create = ['hufu', 'users', 'create', '--username', 'admin', '--role', 'super_admin', '--password-stdin'];
    const env = { ...serverEnv, HUFU_GRPC_TARGET: `127.0.0.1:${serverEnv.GRPC_PORT}` };
    expect(await image.exec(create, env, PASSWORD).exited).toMatchObject({ code: 0 });

    const http = createHttp(`http://127.0.0.1:${gatewayEnv.PORT}`);
    const proxied = { 'X-Forwarded-For': '203.0.113.9' };
    const login = await http.post('/api/auth/login', { userName: 'admin', password: PASSWORD }, proxied);
    expect(login.status).toBe(200);
    const listSessions = () => http.get('/api/auth/sessions', bearer(login.body.data.token.accessToken));
    expect((await listSessions()).text).toContain('203.0.113.9');
    return listSessions;
  }

  it('runs Node 24 as a user other than root, without sources or development tools', async () => {
    expect((await image.exec(['node', '--version']).exited).output).toMatch(/^v24\./);
    expect(image.user).toEqual([1000, 1000]);
    const present = ['dist', 'dist/cjs', 'src', 'node_modules/pg', 'node_modules/typescript', 'node_modules/vitest'];
    expect(present.filter((path) => existsSync(join(image.cwd, path)))).toEqual(['dist', 'node_modules/pg']);
  });

  it('is built from nothing that could hold a secret', () => {
    const paths = [
      '.env',
      'deploy/.env',
      'src/.env',
      '.hufu/state.json',
      '.git/config',
      'key.pem',
      'src/protocol/errors.ts',
    ];
    expect(paths.filter((path) => !isIgnored(path))).toEqual(['src/protocol/errors.ts']);
  });

  it('names the settings that it lacks when it is run bare', async () => {
    const { code, output } = await startContainer(image.command, {}).exited;
    expect(output).toMatch(/^hufu: DATABASE_URL is required; JWT_SECRET is required.*\n$/);
    expect(code).toBe(1);
  });

  it.skipIf(lacks('kubectl'))('starts, serves and drains as kubernetes/try-out runs it', async () => {
    const cluster = await renderKubernetes('try-out');
    const network = await createLoopback([...image.ports, 6379]);

    function start(name) {
      const { container, spec, env: given } = cluster.pod(name);
      expect([spec.securityContext.runAsUser, spec.securityContext.runAsGroup]).toEqual(image.user);
      const env = network.environment(given);
      async function probe(kind) {
        const { port, path } = container[`${kind}Probe`].httpGet;
        return (await createHttp(`http://127.0.0.1:${network.port(portOf(container, port))}`).get(path)).status;
      }
      const reaches = (kind, status) => eventually(async () => (await probe(kind)) === status, `${name}'s ${kind}`);
      return Object.assign(startContainer(container.args, env), { env, spec, probe, reaches });
    }

    // Kubernetes starts everything at once, and this is the worst order.
    const [gateway, server] = [start('hufu-gateway'), start('hufu-server')];
    await Promise.all([gateway.reaches('startup', 200), server.reaches('liveness', 200)]);
    expect([await gateway.probe('readiness'), await server.probe('startup')]).toEqual([503, 503]);

    const redis = cluster.pod('redis');
    network.startRedis(redis.container.args.map((word) => word.replace(/\$\((\w+)\)/, (_, name) => redis.env[name])));
    for (const { container, env } of [redis, cluster.pod('postgres')]) {
      await passes(network, container.readinessProbe.exec.command, env);
    }
    expect(await server.probe('startup')).toBe(503);
    expect(await start('hufu-migrate').exited).toMatchObject({ code: 0, output: expect.stringContaining('Applied') });
    await Promise.all([server.reaches('startup', 200), gateway.reaches('readiness', 200)]);

    const listSessions = await signIn(server.env, gateway.env);

    const signalled = performance.now();
    for (const pod of [gateway, server]) pod.child.kill('SIGTERM');
    await Promise.all([gateway.reaches('readiness', 503), server.reaches('readiness', 503)]);
    expect((await listSessions()).status).toBe(200);
    expect([await gateway.probe('liveness'), await server.probe('liveness')]).toEqual([200, 200]);
    for (const pod of [gateway, server]) {
      const { code, output } = await pod.exited;
      expect(code).toBe(0);
      expect(performance.now() - signalled).toBeLessThan(pod.spec.terminationGracePeriodSeconds * 1000);
      // A warning from Node 24 would be a line that is not JSON.
      const lines = output
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      expect(lines.filter(({ level }) => level === 'error')).toEqual([]);
    }
  });

  it.skipIf(lacks('docker-compose'))('starts and serves as compose.yaml runs it', async () => {
    const { services } = await renderCompose();
    const network = await createLoopback([...image.ports, 6379]);
    network.startRedis(services.redis.command);
    for (const { healthcheck, environment } of [services.redis, services.postgres]) {
      await passes(network, healthcheck.test.slice(1), environment);
    }

    const envOf = (name) => network.environment(services[name].environment);
    const isHealthy = async (name) =>
      (await image.exec(services[name].healthcheck.test.slice(1), envOf(name)).exited).code === 0;
    expect(await startContainer(services.migrate.command, envOf('migrate')).exited).toMatchObject({ code: 0 });
    for (const name of ['server', 'gateway']) {
      expect(await isHealthy(name)).toBe(false);
      startContainer(services[name].command, envOf(name));
      await eventually(() => isHealthy(name), `${name} to be healthy`);
    }
    await signIn(envOf('server'), envOf('gateway'));
  });
});
