import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

export const EVENT_SETTINGS = {
  HUFU_EVENT_RETENTION: {
    about: 'How long Hufu keeps user events. A reader that falls further behind has to start again.',
    parse: is.lifetime,
    default: '30d',
  },
} satisfies Table;
