import type { ServiceError } from '@grpc/grpc-js';
import type { HufuClient } from '../../client/index.js';
import { CONNECTION_SETTINGS, checkConnection, clientOptions, withDefaultTarget } from '../../client/settings.js';
import { HufuError, hasReason, UsageError } from '../../protocol/errors.js';
import { readSettings } from '../../runtime/settings/read.js';
import { readFolderState } from '../data-folder.js';
import { loadEnvironment } from '../environment.js';
import { reach } from '../reach.js';
import { ADMIN_SETTINGS } from '../settings.js';

/** The gRPC status of an RPC that the server lacks. Importing it would load grpc-js at every start of `hufu`. */
const UNIMPLEMENTED = 12;

const KEY_ADVICE =
  "set HUFU_API_KEY to one of the server's HUFU_API_KEYS; only `hufu dev` without DATABASE_URL needs no key";

/** Runs an admin command's work with a client that holds the API key. */
export async function withClient<T>(work: (hufu: HufuClient) => Promise<T>): Promise<T> {
  const environment = loadEnvironment();
  const settings = readSettings(
    { ...CONNECTION_SETTINGS, ...ADMIN_SETTINGS },
    withDefaultTarget(environment),
    checkConnection,
  );
  const dev = settings.HUFU_API_KEY ? undefined : readFolderState(settings.HUFU_DATA_DIR);
  const apiKey = settings.HUFU_API_KEY ?? dev?.apiKey;
  if (!apiKey) throw new UsageError(KEY_ADVICE);
  // The folder may be left over from an earlier run, and have nothing to do with the intended server.
  const doubt = dev ? `. The key came from ${settings.HUFU_DATA_DIR}; for another server, ${KEY_ADVICE}` : '';

  const target = (!environment.HUFU_GRPC_TARGET && dev?.grpcTarget) || settings.HUFU_GRPC_TARGET;
  // Loaded here, since every start of `hufu` declares these commands.
  const { createClient } = await import('../../client/index.js');
  const hufu = createClient({ ...clientOptions(settings), target, apiKey });
  try {
    // First, so that a command with a long timeout never spends it on a dead address.
    await reach(hufu, target, doubt);
    return await work(hufu);
  } catch (error) {
    throw naming(target, error, doubt);
  } finally {
    hufu.close();
  }
}

/** Adds the server's address: a refused key may mean the wrong installation, and after a fault its log is needed. */
function naming(target: string, error: unknown, doubt: string): unknown {
  if (hasReason(error, 'UNAVAILABLE') && (error.cause as ServiceError | undefined)?.code === UNIMPLEMENTED) {
    return new UsageError(`the server at ${target} is too old for this command`, 'upgrade it');
  }
  if (!hasReason(error, 'CREDENTIALS_INVALID', 'UNAVAILABLE', 'INTERNAL')) return error;
  const { reason, message, cause } = error;
  const advice = reason === 'CREDENTIALS_INVALID' ? doubt : '';
  return new HufuError(reason, `the server at ${target}: ${message}${advice}`, { cause });
}
