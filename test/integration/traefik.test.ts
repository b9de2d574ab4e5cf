import { describe, expect, it } from 'vitest';
import { freePort } from '../support/host.js';
import { createHttp } from '../support/http.js';
import { useHufu } from '../support/hufu.js';
import { serve } from '../support/nginx.js';
import { lacks } from '../support/programs.js';
import { itProtectsAnApplication, runExample, signIn } from './proxy-cases.js';

async function runTraefik(ports) {
  const checkPort = await freePort();
  // Without the flag, Traefik would prefer a file in /etc/traefik.
  const traefik = await runExample('traefik', { ...ports, 8081: checkPort }, { args: ['--configFile=traefik.yaml'] });
  return { ...traefik, check: createHttp(`http://127.0.0.1:${checkPort}`) };
}

describe.skipIf(lacks('traefik'))('the Traefik example', () => {
  const hufu = useHufu();

  itProtectsAnApplication(hufu, runTraefik);

  it('keeps its two entry points apart, and refuses a doubled slash and an encoded semicolon', async () => {
    const app = await serve((_, response) => response.end('the application'));
    const traefik = await runTraefik({ 3000: hufu.gateway.port, 4000: app });
    const { headers } = await signIn(hufu);
    expect((await traefik.get('/auth/require/@user', headers)).text).toBe('the application');
    expect((await traefik.check.get('/auth/require/@user', headers)).status).toBe(200);
    expect((await traefik.check.get('/docs', headers)).status).toBe(404);
    // A rule for /a/b would not match the first of these, because Traefik does not merge the slashes.
    for (const path of ['/a//b', '/reports%3Bx/may']) expect((await traefik.get(path, headers)).status, path).toBe(400);
  });
});
