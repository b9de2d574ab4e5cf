import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

export const DATABASE_SETTINGS = {
  DATABASE_URL: {
    about: 'Postgres, in a database of its own. For TLS add `?sslmode=verify-full&sslrootcert=<file>`.',
    parse: is.url('postgres', 'postgresql'),
    file: true,
  },
  DATABASE_POOL_SIZE: {
    about: 'Connections to Postgres for requests. Background work takes up to 2 more.',
    parse: is.integer(1, 500),
    default: '10',
  },
} satisfies Table;
