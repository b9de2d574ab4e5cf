import { once } from 'node:events';
import { get } from 'node:http';
import { describe, expect, it } from 'vitest';
import { useChromium } from '../support/chromium.js';
import { PASSWORD } from '../support/credentials.js';
import { startExample } from '../support/examples.js';
import { bearer } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { createPerson } from '../support/people.js';
import { lacks } from '../support/programs.js';
import { startBrowser } from '../support/token-manager.js';
import { eventually } from '../support/waiting.js';
import { openSocket, subprotocols } from '../support/web-sockets.js';

const hufu = useHufu({ env: { HUFU_CORS_ORIGINS: 'loopback' } });
const start = async () => `127.0.0.1:${await startExample(hufu, 'ws/server.js')}`;

describe('the ws example', () => {
  it('never names the token in its response, and ends an event stream at a force logout', async () => {
    const host = await start();
    const { id, tokens } = await createPerson(hufu);
    const { headers } = await openSocket(`ws://${host}`, subprotocols(tokens.accessToken).reverse());
    expect(headers['sec-websocket-protocol']).toBe('hufu');
    expect((await openSocket(`ws://${host}/?token=${tokens.accessToken}`)).status).toBe(401);

    const [stream] = await once(get(`http://${host}/events`, { headers: bearer(tokens.accessToken) }), 'response');
    await hufu.root.forceLogout({ userId: id });
    expect((await stream.toArray()).join('')).toBe(`data: Hello, ${id}\n\nevent: ended\ndata: SESSION_FORCED_OUT\n\n`);
  });

  it("takes the token manager's subprotocols, which are fresh and name a bound session's device", async () => {
    const host = await start();
    const { auth, user } = await startBrowser(hufu, 'v2', { fingerprint: ' café, >>>???' });
    hufu.clock.advance('20m');
    const { ask } = await openSocket(`ws://${host}`, await auth.getSubprotocols());
    expect(await ask('hi')).toBe(`${user.account} said: hi`);
    await auth.logout();
    expect(await auth.getSubprotocols()).toEqual([]);
  });
});

describe.skipIf(lacks('chromium'))("the ws example's page", () => {
  const openProfile = useChromium();

  it('reconnects with a fresh token after expiry, and stops at a force logout or a sign-out', async () => {
    const [host, user, page] = await Promise.all([start(), hufu.createUser(), (await openProfile()).newPage()]);
    const urls = [];
    page.on('websocket', (socket) => urls.push(socket.url()));
    let read = 0;
    async function expectLog(...lines) {
      const unread = async () => (await page.locator('#log li').allTextContents()).slice(read);
      await eventually(async () => (await unread()).length >= lines.length, lines.join(', '));
      expect((await unread()).sort()).toEqual(lines.sort());
      read += lines.length;
    }
    const press = (name) => page.getByRole('button', { name }).click();

    await page.goto(`http://${host}`);
    await expectLog('Sign in to connect');
    await page.getByLabel('Account').fill(user.account);
    await page.getByLabel('Password').fill(PASSWORD);
    await press('Sign in');
    await expectLog('Connected');

    // The watch counts a token's life in real time, so the server's clock leaves it one more second.
    hufu.clock.advance('899s');
    await page.reload();
    read = 0;
    await expectLog('Connected');
    hufu.clock.advance('2s');
    await expectLog('Closed: TOKEN_EXPIRED', 'Connected');
    await page.getByLabel('Message').fill('hello');
    await press('Send');
    await expectLog(`${user.account} said: hello`);

    await hufu.root.forceLogout({ userId: user.id });
    await expectLog('Closed: SESSION_FORCED_OUT', 'Signed out: SESSION_FORCED_OUT', 'Stopped');

    await page.getByLabel('Account').fill(user.account);
    await page.getByLabel('Password').fill(PASSWORD);
    await press('Sign in');
    await expectLog('Connected');
    await press('Sign out');
    await expectLog('Signed out', 'Closed: 1005', 'Stopped');
    expect(urls).toEqual(Array(4).fill(`ws://${host}/`));
  });
});
