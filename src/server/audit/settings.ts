import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

export const AUDIT_SETTINGS = {
  HUFU_AUDIT_RETENTION: { about: 'How long audit entries are kept.', parse: is.lifetime, default: '90d' },
} satisfies Table;
