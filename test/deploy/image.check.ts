import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createCertificates } from '../support/certificates.js';
import { PASSWORD } from '../support/credentials.js';
import { bearer, createHttp } from '../support/http.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { eventually } from '../support/waiting.js';
import { BASE_IMAGE, makeBaseImage } from './base-image.js';
import { createBuildah, readNpmSettings } from './buildah.js';
import { createLoopback } from './loopback.js';
import { portOf, renderCompose, renderKubernetes, run } from './manifests.js';
import { lacksRoot } from './root.js';

describe.skipIf(lacksRoot || lacks('buildah', 'postgres', 'redis', 'openssl'))('the image', () => {
  const tool = {};
  const image = {};
  const token = randomUUID();

  beforeAll(async () => {
    Object.assign(tool, createBuildah());
    await makeBaseImage(tool);
    const npm = await readNpmSettings();
    const npmrc = tool.write('npmrc', `${npm.text}\n//unused.test/:_authToken=${token}\n`);
    await tool.build('hufu', { npmrc, ...(npm.cafile && { cafile: npm.cafile }) });

    const container = await tool.buildah('from', '--pull=never', 'hufu');
    const { config } = (await inspect('hufu')).OCIv1;
    Object.assign(image, {
      npm,
      config,
      ports: Object.keys(config.ExposedPorts).map((port) => Number.parseInt(port, 10)),
      root: await tool.buildah('mount', container),
      exec: (...args) => tool.exec(container, ...args),
    });
  });
  afterAll(() => tool.remove?.());

  const inspect = async (name) => JSON.parse(await tool.buildah('inspect', '--type=image', name));

  function startContainer(args, env) {
    const container = image.exec([...image.config.Entrypoint, ...args], env);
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

  it('runs Node 24 as a user other than root, who can change none of its files', async () => {
    const script = 'console.log(process.version, process.getuid(), process.getgid())';
    expect((await image.exec(['node', '-e', script]).exited).output).toMatch(/^v24\.\S+ 1000 1000\n$/);
    expect(await image.exec(['find', '/app', '-writable']).exited).toEqual({ code: 0, output: '' });
  });

  it('holds no sources, types, build tools or PGlite', () => {
    const files = readdirSync(join(image.root, 'app'), { recursive: true });
    expect(files).toContain('node_modules/pg/package.json');
    const unneeded = /^(src|dist\/cjs)$|\.(ts|map|wasm)$|(typescript|vitest|biome|pglite)[^/]*\/package.json$/;
    expect(files.filter((path) => unneeded.test(path))).toEqual([]);
  });

  it('adds less than 40 MB to its base', async ({ annotate }) => {
    // Layers in this storage are not compressed.
    const megabytes = async (name) =>
      JSON.parse((await inspect(name)).Manifest).layers.reduce((sum, { size }) => sum + size, 0) / 1e6;
    const [whole, base] = [await megabytes('hufu'), await megabytes(BASE_IMAGE)];
    await annotate(`Hufu adds ${Math.round(whole - base)} MB. With the local base, that is ${Math.round(whole)} MB.`);
    expect(whole - base).toBeLessThan(40);
  });

  it('is built from nothing that could hold a secret', async () => {
    const paths = [
      '.env',
      '.npmrc',
      'deploy/.env',
      'src/.env',
      '.hufu/hufu.json',
      '.git/config',
      'key.pem',
      'src/a.ts',
    ];
    for (const path of paths) tool.write(join('context', path), '');
    const context = join(tool.folder, 'context');
    cpSync(join(ROOT, '.dockerignore'), join(context, '.dockerignore'));

    const file = tool.write('Everything', 'FROM scratch\nCOPY . /\n');
    await tool.buildah('build', `--file=${file}`, '--tag=everything', context);
    const copied = await tool.buildah('mount', await tool.buildah('from', '--pull=never', 'everything'));
    expect(paths.filter((path) => existsSync(join(copied, path)))).toEqual(['src/a.ts']);
  });

  it("gives npm a mirror's address, token and authority through the two secrets", async () => {
    const certificates = createCertificates();
    onTestFinished(certificates.remove);
    const credentials = new Set();
    const mirror = createServer(certificates.server, (request, response) => {
      credentials.add(request.headers.authorization);
      response.writeHead(404).end();
    });
    await once(mirror.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void mirror.close());

    const address = `//127.0.0.1:${mirror.address().port}/`;
    const npmrc = tool.write(
      'mirror',
      `registry=https:${address}\n${address}:_authToken=${token}\nnoproxy=127.0.0.1\n`,
    );
    // The mirror has no packages, so the build stops there.
    await expect(tool.build('mirrored', { npmrc, cafile: certificates.ca.certFile })).rejects.toThrow('E404');
    expect([...credentials]).toEqual([`Bearer ${token}`]);
  });

  it("has none of npm's settings in its layers, its configuration or its history", async () => {
    const folder = join(tool.folder, 'exported');
    await tool.buildah('push', '--disable-compression', 'hufu', `dir:${folder}`);
    const blobs = readdirSync(folder).map((name) => readFileSync(join(folder, name)));
    const holds = (text) => blobs.some((blob) => blob.includes(text));
    expect(['app/dist/src/cli/main.js', 'NODE_ENV=production'].map(holds)).toEqual([true, true]);

    const { registry, cafile } = image.npm;
    const traces = {
      token,
      download: new URL('pg/-/pg-', registry.replace(/\/?$/, '/')).href,
      cache: 'root/.npm/_',
      ...(cafile && { authority: readFileSync(cafile).subarray(0, 4096) }),
    };
    expect(Object.keys(traces).filter((name) => holds(traces[name]))).toEqual([]);
  });

  it('names the settings that it lacks when it is run bare', async () => {
    const { code, output } = await startContainer(image.config.Cmd, {}).exited;
    expect(output).toMatch(/^hufu: DATABASE_URL is required; JWT_SECRET is required.*\n$/);
    expect(code).toBe(1);
  });

  it('says what to do when `hufu dev` has no DATABASE_URL, and makes no data folder', async () => {
    const { code, output } = await startContainer(['dev'], { HUFU_DATA_DIR: '/tmp/data' }).exited;
    expect(output).toMatch(/^hufu: this installation has no embedded store .*set DATABASE_URL.*\n$/);
    expect(code).toBe(1);
    expect(existsSync(join(image.root, 'tmp/data'))).toBe(false);
  });

  it('runs `hufu dev` on Postgres, and serves /docs and the test page with every file that they load', async () => {
    const network = await createLoopback(image.ports);
    const given = { DATABASE_URL: '', JWT_SECRET: token, PORT: 3000, GRPC_PORT: 50051, OPS_PORT: 9464 };
    const dev = startContainer(['dev'], network.environment(given));
    await eventually(() => dev.output.includes('Hufu is running'), '`hufu dev` to start');

    const origin = `http://127.0.0.1:${network.port(3000)}`;
    const paths = new Set(['/docs', '/openapi.json', '/dual-token-test']);
    for (const path of paths) {
      const { status, text } = await createHttp(origin).get(path);
      expect(status, path).toBe(200);
      const links = path.endsWith('.js') ? /^(?:import|export) [^;]*?'(\.[^']+)';/gm : / (?:src|href)="([^":#]+)"/g;
      for (const [, link] of text.matchAll(links)) paths.add(new URL(link, origin + path).pathname);
    }
    const loaded = [...paths].map((path) => path.split('/').slice(-2).join('/'));
    expect(loaded).toEqual(expect.arrayContaining(['docs/reader.js', 'public/uqr.js', 'browser/index.js']));
  });

  it.skipIf(lacks('kubectl'))('starts, serves and drains as kubernetes/try-out runs it', async () => {
    const cluster = await renderKubernetes('try-out');
    const network = await createLoopback([...image.ports, 6379]);

    function start(name) {
      const { container, spec, env: given } = cluster.pod(name);
      expect(`${spec.securityContext.runAsUser}:${spec.securityContext.runAsGroup}`).toBe(image.config.User);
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
    for (const pod of [gateway, server]) pod.signal('SIGTERM');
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
      expect(await startContainer(['doctor', name], envOf(name)).exited).toMatchObject({ code: 0 });
    }
    await signIn(envOf('server'), envOf('gateway'));
  });
});
