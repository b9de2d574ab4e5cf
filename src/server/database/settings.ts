import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';
import { postgresUrl } from './url.js';

export const DATABASE_SETTINGS = {
  DATABASE_URL: {
    about: 'Postgres, in a database or schema of its own. For TLS add `?sslmode=verify-full&sslrootcert=<file>`.',
    parse: postgresUrl,
    file: true,
  },
  DATABASE_POOL_SIZE: {
    about: 'Connections to Postgres for requests. Background work takes up to 2 more.',
    parse: is.integer(1, 500),
    default: '10',
  },
} satisfies Table;
