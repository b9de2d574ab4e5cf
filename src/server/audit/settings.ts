import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

export const AUDIT_SETTINGS = {
  HUFU_AUDIT_RETENTION: {
    about: 'How long entries stay in the audit log before Hufu deletes them.',
    parse: is.lifetime,
    default: '90d',
  },
} satisfies Table;
