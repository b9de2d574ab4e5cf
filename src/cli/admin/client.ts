import { createClient, type HufuClient } from '../../client/index.js';
import { UsageError } from '../../errors.js';
import { CONNECTION_SETTINGS, checkConnection, clientOptions } from '../../settings/connection.js';
import { text } from '../../settings/parsers.js';
import { loadEnvironment, readSettings, type Table } from '../../settings/read.js';
import { DATA_FOLDER_SETTINGS, readFolderState } from '../data-folder.js';

export const ADMIN_SETTINGS = {
  HUFU_API_KEY: {
    about: "The key that admin commands send. Unset, they use the data folder's, and so find a running `hufu dev`.",
    parse: text,
    file: true,
  },
  ...DATA_FOLDER_SETTINGS,
} satisfies Table;

/** Runs an admin command's work with a client that holds the API key. */
export async function withClient<T>(work: (hufu: HufuClient) => Promise<T>): Promise<T> {
  const environment = loadEnvironment();
  const settings = readSettings({ ...CONNECTION_SETTINGS, ...ADMIN_SETTINGS }, environment, checkConnection);
  const dev = settings.HUFU_API_KEY ? undefined : readFolderState(settings.HUFU_DATA_DIR);
  const apiKey = settings.HUFU_API_KEY ?? dev?.apiKey;
  if (!apiKey)
    throw new UsageError("set HUFU_API_KEY to one of the server's HUFU_API_KEYS, or run this beside `hufu dev`");

  const target = (!environment.HUFU_GRPC_TARGET && dev?.grpcTarget) || settings.HUFU_GRPC_TARGET;
  const hufu = createClient({ ...clientOptions(settings), target, apiKey });
  try {
    return await work(hufu);
  } finally {
    hufu.close();
  }
}
