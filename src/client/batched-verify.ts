import { HufuError, invalid, isReasonName } from '../protocol/errors.js';
import {
  type BatchVerifyResponse,
  VerifyRequest,
  type VerifyResponse,
  type VerifyResult as WireResult,
} from '../protocol/gen/hufu/auth/v1/auth.js';
import { Reason } from '../protocol/gen/hufu/auth/v1/types.js';
import { LIMITS } from '../protocol/limits.js';
import { type Complete, parseViolation } from '../protocol/wire.js';
import { createBatcher } from '../runtime/batcher.js';
import type { CallOptions } from './channel.js';

type Input = Parameters<typeof VerifyRequest.fromPartial>[0];
type Verified = Complete<VerifyResponse>;

/** What `verify` would have resolved to, or else what it would have rejected with. */
export type VerifyResult = { response: Verified; error?: undefined } | { response?: undefined; error: HufuError };

export interface Verifications {
  /** Concurrent calls travel together. Nothing is cached: each token meets its live session. */
  verify(request?: Input, options?: CallOptions): Promise<Verified>;
  /** Checks up to 256 tokens in one call, and answers in their order. */
  batchVerify(request: { requests: Input[] }, options?: CallOptions): Promise<{ results: VerifyResult[] }>;
}

interface Direct {
  verify(request: VerifyRequest, options?: CallOptions): Promise<Verified>;
  batchVerify(request: { requests: VerifyRequest[] }, options?: CallOptions): Promise<BatchVerifyResponse>;
}

/** A full batch of requests this long still fits in a message, so one huge request cannot fail its neighbours. */
const MAX_BATCHED_CHARACTERS = 5000;

export function batchedVerify(direct: Direct): Verifications {
  async function send(requests: VerifyRequest[], options?: CallOptions): Promise<VerifyResult[]> {
    const { results } = await direct.batchVerify({ requests }, options);
    return requests.map((_, place) => toResult(results[place]));
  }

  const enqueue = createBatcher<[VerifyRequest, CallOptions?], VerifyResult>(LIMITS.batchRequests, async (calls) => {
    const [only] = calls;
    if (only && calls.length === 1) return [{ response: await direct.verify(...only) }];
    return send(calls.map(([request]) => request));
  });

  return {
    async verify(input = {}, options) {
      const request = toRequest(input);
      const alone = length(request) > MAX_BATCHED_CHARACTERS || options?.timeout !== undefined || options?.signal;
      if (alone) return direct.verify(request, options);
      const { response, error } = await enqueue([request, options]);
      if (error) throw error;
      return response;
    },
    async batchVerify(batch, options) {
      if (!Array.isArray(batch?.requests)) throw invalid('requests', 'required', 'must be a list');
      return { results: await send(batch.requests.map(toRequest), options) };
    },
  };
}

/** Protobuf would drop a `requiredPermission` that is misspelt, or is a misspelt constant, and every user would pass. */
function toRequest(input: Input): VerifyRequest {
  const request = VerifyRequest.fromPartial(input);
  const unknown = Object.keys(input).find((field) => !(field in request));
  if (unknown) throw invalid(unknown, 'malformed', `is none of the fields ${Object.keys(request).join(', ')}`);
  if ('requiredPermission' in input && typeof input.requiredPermission !== 'string') {
    throw invalid('requiredPermission', 'malformed', 'is not a string; leave it out to ask for none');
  }
  return request;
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

function toResult(result: WireResult | undefined): VerifyResult {
  if (result?.response) return { response: result.response as Verified };
  const name = Reason[result?.reason ?? Reason.UNSPECIFIED];
  const options = { violation: parseViolation(result?.violation ?? '') };
  return { error: new HufuError(isReasonName(name) ? name : 'INTERNAL', result?.message || undefined, options) };
}
