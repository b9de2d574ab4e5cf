import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { credentials, loadPackageDefinition, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { JWT_SECRET } from '../support/credentials.js';
import { example, startExample } from '../support/examples.js';
import { metadataOf } from '../support/grpc.js';
import { freePort } from '../support/host.js';
import { bearer, createHttp } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { readPage, section } from '../support/manual.js';
import { ROOT } from '../support/processes.js';
import { lacks, PROGRAMS } from '../support/programs.js';

const PAGES = ['integration', 'verify-cache', 'signing-in', 'proxies'];

const hufu = useHufu();
const tokens = {};

beforeAll(async () => {
  tokens.admin = (await hufu.signIn({ id: '1' })).tokens;
  tokens.demo = (await hufu.signIn({ id: '12345' })).tokens;
});

async function run(program, args, env = {}, input = '') {
  const running = promisify(execFile)(program, args, {
    env: { PATH: process.env.PATH, HUFU_GRPC_TARGET: hufu.target, ...env },
  });
  running.child.stdin.end(input);
  return (await running).stdout;
}

const startService = async (path) => `127.0.0.1:${await startExample(hufu, path)}`;

describe('the examples', () => {
  it('protect an Express service', async () => {
    const http = createHttp(`http://${await startService('express/server.js')}`);
    expect((await http.get('/orders')).status).toBe(401);
    expect((await http.get('/orders', bearer(tokens.demo.accessToken))).body.owner).toBe('demo');
    expect((await http.delete('/orders/7', bearer(tokens.demo.accessToken))).status).toBe(403);
    expect((await http.delete('/orders/7', bearer(tokens.admin.accessToken))).body.cancelledBy).toBe('1');
  });

  it('answer a preflight with CORS before the guard, and name that cure when the guard comes first', async () => {
    const Origin = 'https://app.example.com';
    const preflight = { Origin, 'Access-Control-Request-Method': 'GET' };
    const right = createHttp(`http://${await startService('express/cors.js')}`);
    const headers = { 'access-control-allow-origin': Origin };
    expect(await right.send('OPTIONS', '/orders', undefined, preflight)).toMatchObject({ status: 204, headers });
    expect(await right.get('/orders', { Origin })).toMatchObject({ status: 401, headers });

    const wrong = createHttp(`http://${await startService('koa/server.js')}`);
    const { status, body } = await wrong.send('OPTIONS', '/orders', undefined, preflight);
    expect([status, body.msg]).toEqual([401, expect.stringContaining('put the CORS middleware before the guard')]);
  });

  it('protect services on Fastify, Koa, Hono and plain Node', async () => {
    const hosts = await Promise.all(
      ['fastify', 'koa', 'hono', 'node'].map((name) => startService(`${name}/server.js`)),
    );
    for (const http of hosts.map((host) => createHttp(`http://${host}`))) {
      expect((await http.get('/orders')).status).toBe(401);
      expect((await http.get('/orders', bearer(tokens.demo.accessToken))).body.owner).toBe('demo');
    }
  });

  it('protect a gRPC service', async () => {
    const { shop } = loadPackageDefinition(loadSync(example('grpc/orders.proto')));
    const orders = new shop.Orders(await startService('grpc/server.js'), credentials.createInsecure());
    onTestFinished(() => orders.close());
    const as = ({ accessToken }) => metadataOf({ authorization: `Bearer ${accessToken}` });
    const cancel = promisify(orders.cancel).bind(orders);

    await expect(orders.list({}).toArray()).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
    expect(await orders.list({}, as(tokens.demo)).toArray()).toEqual([{ id: '1', owner: 'demo' }]);
    await expect(cancel({ id: '7' }, as(tokens.demo))).rejects.toMatchObject({ code: status.PERMISSION_DENIED });
    expect(await cancel({ id: '7' }, as(tokens.admin))).toEqual({ id: '7', owner: 'admin' });
  });

  it('call Hufu from Node', async () => {
    expect(await run(process.execPath, [example('node/caller.js')])).toBe(
      'signed in as demo\nrefused: SESSION_ENDED\n',
    );
  });

  it.each(PAGES)('stand in docs/%s.md as they are, with no other code', (page) => {
    const text = readPage(`docs/${page}.md`);
    const guide = page === 'verify-cache' ? section(text, 'Sockets and streams') : text;
    const blocks = [...guide.matchAll(/^```(?!sh\n)\w+\n([\s\S]*?)^```/gm)];
    expect(blocks.length).toBeGreaterThan(0);
    for (const { 1: code, index } of blocks) {
      const [, path] = [...guide.slice(0, index).matchAll(/\]\(\.\.\/examples\/(.+?)\)/g)].at(-1);
      expect(readFileSync(example(path), 'utf8'), path).toContain(code);
    }
  });
});

describe.skipIf(lacks('python'))('the Python examples', () => {
  it('call Hufu through code generated from the proto, whatever proxy the host names', async () => {
    const generated = mkdtempSync(join(tmpdir(), 'hufu-python-'));
    onTestFinished(() => rmSync(generated, { recursive: true }));
    await run('sh', [example('python/generate.sh'), join(ROOT, 'proto'), generated]);
    const env = { PYTHONPATH: generated, http_proxy: `http://127.0.0.1:${await freePort()}` };
    const output = await run(PROGRAMS.python(), [example('python/caller.py')], env);
    expect(output).toBe('signed in as demo\nrefused: SESSION_ENDED\n');
  });

  it('read an access token with PyJWT, which refuses a refresh token', async () => {
    const read = (token) => run(PROGRAMS.python(), [example('python/read_token.py')], { JWT_SECRET }, token);
    expect(await read(tokens.demo.accessToken)).toBe('12345 demo\n');
    await expect(read(tokens.demo.refreshToken)).rejects.toThrow('InvalidSignatureError');
  });
});
