import { HufuError, invalid, isReasonName } from '../errors.js';
import {
  type BatchVerifyResponse,
  VerifyRequest,
  type VerifyResponse,
  type VerifyResult,
} from '../gen/hufu/auth/v1/auth.js';
import { Reason } from '../gen/hufu/auth/v1/types.js';
import { LIMITS } from '../limits.js';
import { createBatcher } from '../runtime/batcher.js';
import type { CallOptions } from './channel.js';
import { parseViolation } from './wire.js';

type Input = Parameters<typeof VerifyRequest.fromPartial>[0];

interface Direct {
  verify(request: VerifyRequest, options?: CallOptions): Promise<VerifyResponse>;
  batchVerify(request: { requests: VerifyRequest[] }): Promise<BatchVerifyResponse>;
}

/** A full batch of requests this long still fits in a message, so one huge request cannot fail its neighbours. */
const MAX_BATCHED_CHARACTERS = 5000;

/** A Verify whose concurrent calls travel together. Nothing is cached: each token meets its live session. */
export function batchedVerify(direct: Direct): (request?: Input, options?: CallOptions) => Promise<VerifyResponse> {
  const enqueue = createBatcher(LIMITS.batchRequests, async (calls: [VerifyRequest, CallOptions | undefined][]) => {
    const [only] = calls;
    if (only && calls.length === 1) return [{ response: await direct.verify(...only), message: '', violation: '' }];
    return (await direct.batchVerify({ requests: calls.map(([request]) => request) })).results;
  });

  return async (input = {}, options) => {
    const request = VerifyRequest.fromPartial(input);
    const alone = length(request) > MAX_BATCHED_CHARACTERS || options?.timeout !== undefined;
    return alone ? direct.verify(request, options) : unwrap(await enqueue([request, options]));
  };
}

/** Refuses what is not text, as a field of a JSON body may be: it could stop a whole batch from being encoded. */
function length({ token, requiredPermission, device }: VerifyRequest): number {
  let total = 0;
  for (const [field, value] of Object.entries({ token, requiredPermission, ...device })) {
    if (typeof value !== 'string') throw invalid(field, 'malformed', 'is not a string');
    total += value.length;
  }
  return total;
}

function unwrap(result: VerifyResult | undefined): VerifyResponse {
  if (result?.response) return result.response;
  const name = Reason[result?.reason ?? Reason.UNSPECIFIED];
  throw new HufuError(isReasonName(name) ? name : 'INTERNAL', result?.message || undefined, {
    violation: parseViolation(result?.violation ?? ''),
  });
}
