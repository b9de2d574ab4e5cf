import { holds } from '../../accounts/authority.js';
import { formatViolation } from '../../client/wire.js';
import { asHufuError, HufuError, invalid, reasonNumber } from '../../errors.js';
import type {
  BatchVerifyRequest,
  BatchVerifyResponse,
  VerifyRequest,
  VerifyResponse,
  VerifyResult,
} from '../../gen/hufu/auth/v1/auth.js';
import { LIMITS } from '../../limits.js';
import { accountOf } from '../../sessions/record.js';
import type { Call } from '../call.js';

export async function verify(request: VerifyRequest, call: Call): Promise<VerifyResponse> {
  const { verifier, sessions, roles } = call.core;
  const token = await verifier.access(request.token.trim());
  const { user, session } = await sessions.check(token, call.parseDevice(request.device, sessions.terms.bindIp));

  const authority = roles.current.authorityOf(user.roles);
  if (request.requiredPermission && !holds(authority, request.requiredPermission.trim())) {
    throw new HufuError('PERMISSION_DENIED');
  }
  const { claims } = token;
  return {
    principal: {
      userId: user.id,
      account: accountOf(user),
      sessionId: session.id,
      platform: session.platform,
      roles: user.roles,
      permissions: authority.permissions as string[],
    },
    claims: { ...claims, data: { ...claims.data, id: claims.sub } },
  };
}

export async function batchVerify({ requests }: BatchVerifyRequest, call: Call): Promise<BatchVerifyResponse> {
  if (requests.length > LIMITS.batchRequests) throw invalid('requests', 'too_long', `are over ${LIMITS.batchRequests}`);
  const { metrics, logger } = call.core;

  async function verifyOne(request: VerifyRequest): Promise<VerifyResult> {
    try {
      const response = await verify(request, call);
      metrics.countBatched('OK');
      return { response, message: '', violation: '' };
    } catch (error) {
      const { reason, message, violation, cause } = asHufuError(error);
      metrics.countBatched(reason);
      if (reason === 'INTERNAL') logger.error({ ...call.trace, error: cause }, 'a batched verification failed');
      return { reason: reasonNumber(reason), message, violation: formatViolation(violation) };
    }
  }

  return { results: await Promise.all(requests.map(verifyOne)) };
}
