import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createFileRegistry, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { Code, createClient } from '@connectrpc/connect';
import { compressionGzip, createConnectTransport } from '@connectrpc/connect-node';
import { describe, expect, it } from 'vitest';
import { API_KEY } from '../support/credentials.js';
import { useHufu } from '../support/hufu.js';
import { ROOT } from '../support/processes.js';
import { KEY, ON, pathTo } from './support.js';

const hufu = useHufu({ env: ON });
const DESCRIPTORS = join(ROOT, 'src/protocol/gen/hufu.binpb');
const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(DESCRIPTORS)));

describe.each([
  ['JSON', { useBinaryFormat: false }],
  ['compressed JSON', { useBinaryFormat: false, sendCompression: compressionGzip, compressMinBytes: 1 }],
  ['protobuf', { useBinaryFormat: true }],
])('a Connect client that speaks %s', (_, options) => {
  const connect = (service) =>
    createClient(
      registry.getService(`hufu.auth.v1.${service}`),
      createConnectTransport({ baseUrl: hufu.url, httpVersion: '1.1', defaultTimeoutMs: 30_000, ...options }),
    );

  it('signs a user in and out, and can name no address without the key', async () => {
    const auth = connect('AuthService');
    const device = { ip: '203.0.113.9' };
    const { tokens, session } = await auth.login({ account: 'demo', password: 'demo1234', device });
    expect([tokens.accessExpiresIn, session.ip]).toEqual([900n, '127.0.0.1']);
    expect((await auth.login({ trustedUserId: '1', device }, { headers: KEY })).session.ip).toBe(device.ip);

    const token = tokens.accessToken;
    expect((await auth.verify({ token })).principal.account).toBe('demo');
    await auth.logout({ token });
    const error = await auth.verify({ token }).catch((thrown) => thrown);
    expect([error.code, error.metadata.get('hufu-reason')]).toEqual([Code.Unauthenticated, 'SESSION_ENDED']);
  });

  it('sends and receives empty messages, and reads a violation', async () => {
    const admin = connect('AdminService');
    const { id } = await hufu.createUser({ password: '' });
    expect((await admin.listRoles({}, { headers: KEY })).roles[0].key).toBe('super_admin');
    await admin.deleteUser({ userId: id }, { headers: KEY });
    const error = await admin
      .createUser({ username: 'weak', password: 'x' }, { headers: KEY })
      .catch((thrown) => thrown);
    expect([error.code, error.metadata.get('hufu-violation')]).toEqual([Code.InvalidArgument, 'password=too_short']);
  });
});

describe('buf curl', () => {
  function curl(method, request) {
    const flags = ['--schema', DESCRIPTORS, '-H', `X-Api-Key: ${API_KEY}`, '-d', JSON.stringify(request)];
    const args = ['curl', ...flags, hufu.url + pathTo(method)];
    return promisify(execFile)(join(ROOT, 'node_modules/.bin/buf'), args);
  }

  it('gets an answer, and understands a refusal', async () => {
    const { stdout } = await curl('AdminService/GetUser', { account: 'demo' });
    expect(JSON.parse(stdout).user.id).toBe('12345');
    const { stderr } = await curl('AdminService/GetUser', { account: 'nobody' }).catch((error) => error);
    expect(JSON.parse(stderr)).toMatchObject({ code: 'not_found', message: 'no such user' });
  });
});
