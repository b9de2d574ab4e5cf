import { once } from 'node:events';
import { request as send } from 'node:http';
import { join } from 'node:path';
import express from 'express';
import { onTestFinished } from 'vitest';
import { ROOT } from './processes.js';

/**
 * A site for one test, with an empty page and hufu/browser. It mounts `site.gateway`, which the test may replace, under
 * `mount`, and strips that prefix as a reverse proxy does.
 */
export async function startSite(gateway, mount = '') {
  const server = express()
    .use('/hufu', express.static(join(ROOT, 'dist/src/browser')))
    .get('/', (_request, response) => response.send('<!doctype html><title>App</title>'))
    .use(mount || '/', (request, response) => {
      const { method, headers } = request;
      const upstream = send(site.gateway.url + request.url, { method, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      );
      request.pipe(upstream.on('error', () => response.destroy()));
    })
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const { port } = server.address();
  const site = { gateway, port, url: `http://127.0.0.1:${port}` };
  return site;
}

/** Loads the page, with a token manager in `auth`, its events in `events`, and a clock that is `ahead` by so much. */
export async function loadApp(tab, url, options, ahead = 0) {
  await tab.goto(url);
  // As text, since the test runner would rewrite an import() in a function.
  await tab.evaluate(`import('/hufu/index.js').then((hufu) => { window.hufu = hufu; })`);
  await tab.evaluate(
    ([options, ahead]) => {
      const realNow = Date.now;
      window.ahead = ahead;
      Date.now = () => realNow() + window.ahead;
      window.auth = window.hufu.createTokenManager(options);
      window.events = [];
      auth.subscribe((event) => events.push(event));
    },
    [options, ahead],
  );
  return tab;
}
