import type { HufuClient } from '../../client/index.js';
import { CONNECTION_SETTINGS, checkConnection, clientOptions } from '../../client/settings.js';
import { hasReason, UsageError } from '../../protocol/errors.js';
import { rootMessage } from '../../runtime/logger.js';
import { text } from '../../runtime/settings/parsers.js';
import { loadEnvironment, readSettings, type Table } from '../../runtime/settings/read.js';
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
  // Loaded here, since every start of `hufu` declares these commands.
  const { createClient } = await import('../../client/index.js');
  const hufu = createClient({ ...clientOptions(settings), target, apiKey });
  try {
    await reach(hufu, target);
    return await work(hufu);
  } finally {
    hufu.close();
  }
}

/** A call that changes nothing goes first, so that a command with a long deadline never spends it on a dead address. */
async function reach(hufu: HufuClient, target: string): Promise<void> {
  try {
    await hufu.keys.getJwks();
  } catch (error) {
    if (!hasReason(error, 'UNAVAILABLE')) throw error;
    const detail = rootMessage(error);
    const cause =
      /ECONN\w+|E\w+UNREACH|Name resolution failed|Deadline exceeded|Protocol error/
        .exec(detail)?.[0]
        .replace('Protocol error', 'it does not speak gRPC') ?? detail;
    throw new UsageError(`cannot reach the server at ${target} (${cause}); start it, or set HUFU_GRPC_TARGET`);
  }
}
