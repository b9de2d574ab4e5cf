import { describe } from 'vitest';
import { useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { itProtectsAnApplication, runExample } from './proxy-cases.js';

const runCaddy = (ports) => runExample('caddy', ports, { args: ['run'], preamble: '{\n\tadmin off\n}\n' });

describe.skipIf(lacks('caddy'))('the Caddy example', () => {
  // Caddy 2.6 opens a new connection for every check.
  itProtectsAnApplication(useHufu(), runCaddy, { keepsAlive: false });
});
