import { duration, integer, oneOf, port, text } from './parsers.js';
import type { Table } from './read.js';

/** Settings that the server and the gateway share. */
export const PROCESS_SETTINGS = {
  HOST: { about: 'The address to listen on. `hufu dev` uses 127.0.0.1.', parse: text, default: '0.0.0.0' },
  OPS_PORT: {
    about: 'The port of `/metrics`, `/healthz` and `/readyz`: 9464 for the server, 9465 for the gateway.',
    parse: port,
  },
  LOG_LEVEL: {
    about: '`debug`, `info`, `warn`, `error` or `silent`. Token checks are logged only at `debug`.',
    parse: oneOf('debug', 'info', 'warn', 'error', 'silent'),
    default: 'info',
  },
  HUFU_SHUTDOWN_DELAY: {
    about: 'How long to go on serving after SIGTERM, while balancers notice. `hufu dev` uses 0.',
    parse: duration,
    default: '5s',
  },
  HUFU_MAX_IN_FLIGHT: {
    about: 'Requests under way in one process, past which new ones get `UNAVAILABLE`.',
    parse: integer(1, 1_000_000),
    default: '2048',
  },
} satisfies Table;
