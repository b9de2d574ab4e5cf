import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { runNginx, serve } from '../support/nginx.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { itProtectsAnApplication, signIn } from './proxy-cases.js';

const SITE = readFileSync(join(ROOT, 'examples/nginx/hufu.conf'), 'utf8');

describe.skipIf(lacks('nginx'))('the nginx example', () => {
  const hufu = useHufu();

  itProtectsAnApplication(hufu, (ports) => runNginx(SITE, ports));

  it('keeps the location of the check from clients', async () => {
    const nginx = await runNginx(SITE, { 3000: hufu.gateway.port, 4000: await serve((_, response) => response.end()) });
    expect((await nginx.get('/_hufu/', (await signIn(hufu)).headers)).status).toBe(404);
  });
});
