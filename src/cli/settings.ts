import { HTTP_SETTINGS } from '../../gateway/settings.js';
import { CONNECTION_SETTINGS } from '../client/settings.js';
import { text } from '../runtime/settings/parsers.js';
import { PROCESS_SETTINGS } from '../runtime/settings/process.js';
import type { Table } from '../runtime/settings/read.js';
import { SERVER_SECTIONS } from '../server/settings.js';
import { DATA_FOLDER_SETTINGS } from './data-folder.js';

export const ADMIN_SETTINGS = {
  HUFU_API_KEY: {
    about:
      'The API key that admin commands send. If it is not set, they use the key in `HUFU_DATA_DIR`, which works for a `hufu dev` that runs without `DATABASE_URL`.',
    parse: text,
    file: true,
  },
  ...DATA_FOLDER_SETTINGS,
} satisfies Table;

/** Every setting, under the headings of the manual. */
export const SECTIONS: Record<string, Table> = {
  'Server and gateway': PROCESS_SETTINGS,
  ...Object.fromEntries(Object.entries(SERVER_SECTIONS).map(([title, table]) => [`Server: ${title}`, table])),
  Gateway: HTTP_SETTINGS,
  'Gateway and admin commands: reaching the server': CONNECTION_SETTINGS,
  'Admin commands and hufu dev': ADMIN_SETTINGS,
};
