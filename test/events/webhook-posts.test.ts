import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readServerSettings } from '../../src/server/settings.js';
import { Receiver } from '../../src/server/webhook/receiver.js';
import { TEST_ENV } from '../support/credentials.js';
import { createClock } from '../support/hufu.js';
import { KEY, SECRET, startReceiver } from '../support/webhook.js';

describe('a post to the webhook', () => {
  const clock = createClock();

  async function start(respond, timeout = undefined) {
    const receiver = Object.assign(await startReceiver(clock), { respond });
    const sending = new Receiver(new URL(receiver.url), KEY, clock, timeout);
    onTestFinished(() => sending.close());
    const post = () => sending.post({ id: 'a', body: '{"type":"测试","data":{}}', cursor: '' });
    return { receiver, post };
  }

  it('uses one connection again, also after a refusal with a body', async () => {
    const statuses = [200, 500, 299, 410];
    const { receiver, post } = await start((response) => response.writeHead(statuses.shift()).end('some text'));
    const outcomes = [await post(), await post(), await post(), await post()].map(({ outcome }) => outcome);
    expect(outcomes).toEqual(['delivered', 'refused', 'delivered', 'refused']);
    expect(receiver.connections).toBe(1);
  });

  it.each([301, 302, 307, 308])('does not follow a %i', async (status) => {
    const { receiver, post } = await start((response) => response.writeHead(status, { location: '/moved' }).end());
    expect(await post()).toEqual({ outcome: 'refused', detail: `status ${status}` });
    expect(receiver.posts.map(({ url }) => url)).toEqual(['/hook']);
  });

  it.each([
    ['90', 90_000],
    [new Date(clock() + 120_000).toUTCString(), 120_000],
    ['soon', undefined],
  ])('reads Retry-After: %s', async (value, retryAfter) => {
    const { post } = await start((response) => response.writeHead(429, { 'retry-after': value }).end());
    expect((await post()).retryAfter).toBe(retryAfter);
  });

  it('times out if no response comes', async () => {
    const { post } = await start(() => {}, 50);
    expect(await post()).toEqual({ outcome: 'timeout', detail: 'no response within 50 ms' });
  });

  it('fails if the connection breaks first', async () => {
    const { post } = await start((response) => response.destroy());
    expect((await post()).outcome).toBe('unreachable');
  });

  it.each([
    ['is large', (response) => response.end(Buffer.alloc(1024 * 1024))],
    ['never ends', (response) => response.write('a')],
  ])('counts as delivered, and gives up the connection, if the body of the response %s', async (_, respond) => {
    const { receiver, post } = await start(respond);
    expect((await post()).outcome).toBe('delivered');
    receiver.respond = (response) => response.end();
    await post();
    expect(receiver.connections).toBe(2);
  });
});

describe("the webhook's settings", () => {
  const read = (env) => readServerSettings({ ...TEST_ENV, ...env }, { embedded: true });
  const URL_ = 'http://127.0.0.1:1/hook';
  const both = { HUFU_WEBHOOK_URL: URL_, HUFU_WEBHOOK_SECRET: SECRET };

  it.each([
    [{ HUFU_WEBHOOK_URL: '' }, /^HUFU_WEBHOOK_URL and HUFU_WEBHOOK_SECRET must be set together$/],
    [{ HUFU_WEBHOOK_SECRET: '' }, /must be set together/],
    [{ HUFU_WEBHOOK_URL: 'localhost:1/hook' }, /^HUFU_WEBHOOK_URL must be a URL that starts with https:\/\/ or http/],
    [{ HUFU_WEBHOOK_URL: 'http://a:100%@127.0.0.1:1/' }, /write it as %25$/],
    [{ HUFU_WEBHOOK_SECRET: KEY.toString('base64') }, /^HUFU_WEBHOOK_SECRET must be whsec_ and then/],
    [{ HUFU_WEBHOOK_SECRET: `whsec_${'-'.repeat(44)}` }, /in base64/],
    [{ HUFU_WEBHOOK_SECRET: `whsec_${'a'.repeat(28)}` }, /24 to 64 bytes/],
    [{ HUFU_WEBHOOK_SECRET: `whsec_${'a'.repeat(88)}` }, /24 to 64 bytes/],
  ])('refuse mistake %#', (change, message) => {
    expect(() => read({ ...both, ...change })).toThrow(message);
  });

  it('can be read from files', () => {
    const folder = mkdtempSync(join(tmpdir(), 'hufu-webhook-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    for (const [name, value] of Object.entries(both)) writeFileSync(join(folder, name), `${value}\n`);
    const settings = read(Object.fromEntries(Object.keys(both).map((name) => [`${name}_FILE`, join(folder, name)])));
    expect([settings.HUFU_WEBHOOK_URL.href, settings.HUFU_WEBHOOK_SECRET]).toEqual([URL_, KEY]);
  });
});
