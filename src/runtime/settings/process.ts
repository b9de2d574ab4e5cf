import { duration, integer, oneOf, port, text } from './parsers.js';
import type { Table } from './read.js';

/** Settings that the server and the gateway share. */
export const PROCESS_SETTINGS = {
  HOST: {
    about: 'The address that the process listens on. In `hufu dev` the default is `127.0.0.1`.',
    parse: text,
    default: '0.0.0.0',
  },
  OPS_PORT: {
    about:
      'The port that serves `/metrics`, `/healthz` and `/readyz`. ' +
      'The default is 9464 for the server and 9465 for the gateway.',
    parse: port,
  },
  LOG_LEVEL: {
    about:
      'The lowest level that is logged: `debug`, `info`, `warn`, `error` or `silent`. ' +
      'Token checks are logged only at `debug`.',
    parse: oneOf('debug', 'info', 'warn', 'error', 'silent'),
    default: 'info',
  },
  HUFU_SHUTDOWN_DELAY: {
    about:
      'How long the process keeps serving after SIGTERM, so that load balancers have time to see that it is not ' +
      'ready. In `hufu dev` the default is 0.',
    parse: duration,
    default: '5s',
  },
  HUFU_MAX_IN_FLIGHT: {
    about: 'The most requests that one process handles at the same time. Further requests fail with `UNAVAILABLE`.',
    parse: integer(1, 1_000_000),
    default: '2048',
  },
} satisfies Table;
