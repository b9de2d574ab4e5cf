import type { HufuClient } from '../client/index.js';
import { hasReason, UsageError } from '../protocol/errors.js';
import { rootMessage } from '../runtime/logger.js';

const TLS_ADVICE = "make the HUFU_GRPC_TLS settings match the server's GRPC_TLS settings";

/** Makes a call that needs no key and changes nothing, and says what to change if it does not arrive. */
export async function reach(hufu: HufuClient, target: string, moreAdvice = ''): Promise<void> {
  try {
    await hufu.keys.getJwks();
  } catch (error) {
    if (!hasReason(error, 'UNAVAILABLE')) throw error;
    const detail = rootMessage(error);
    const known = /ECONN\w+|E\w+UNREACH|Name resolution failed|Deadline exceeded|Protocol error/.exec(detail)?.[0];
    const cause = known?.replace('Protocol error', 'it does not speak gRPC') ?? detail;
    // Something accepted the connection and then closed it, or the handshake failed.
    const advice = !known || known === 'ECONNRESET' ? `${TLS_ADVICE}, or` : 'start it, or';
    throw new UsageError(
      `cannot reach the server at ${target} (${cause}); ${advice} set HUFU_GRPC_TARGET${moreAdvice}`,
    );
  }
}
