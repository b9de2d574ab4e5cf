import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

export const ACCOUNT_SETTINGS = {
  HUFU_REGISTRATION: {
    about: 'Whether anyone may register: `open` or `closed`. `hufu dev` uses `open`.',
    parse: is.oneOf('open', 'closed'),
    default: 'closed',
  },
} satisfies Table;
