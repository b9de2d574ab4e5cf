import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';
import { postgresUrl } from './url.js';

export const DATABASE_SETTINGS = {
  DATABASE_URL: {
    about:
      'The URL of Postgres. Give Hufu a database or a schema of its own. ' +
      'For TLS, add `?sslmode=verify-full&sslrootcert=<file>`.',
    parse: postgresUrl,
    file: true,
  },
  DATABASE_POOL_SIZE: {
    about: 'The most connections to Postgres that one server uses for requests. Background work uses up to 2 more.',
    parse: is.integer(1, 500),
    default: '10',
  },
} satisfies Table;
