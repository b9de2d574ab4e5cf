import { asHufuError, HufuError, invalid, reasonNumber } from '../../../protocol/errors.js';
import type {
  BatchVerifyRequest,
  BatchVerifyResponse,
  VerifyRequest,
  VerifyResponse,
  VerifyResult,
} from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { LIMITS } from '../../../protocol/limits.js';
import { formatViolation } from '../../../protocol/wire.js';
import { holds } from '../../accounts/authority.js';
import { accountOf } from '../../sessions/record.js';
import type { Call } from '../call.js';

export async function verify(request: VerifyRequest, call: Call): Promise<VerifyResponse> {
  const { verifier, sessions, roles } = call.core;
  const token = await verifier.access(request.token.trim());
  const { user, session } = await sessions.check(token, call.parseDevice(request.device, sessions.terms.bindIp));

  const authority = await roles.authorityOf(user.roles);
  if (request.requiredPermission && !holds(authority, request.requiredPermission.trim())) {
    throw new HufuError('PERMISSION_DENIED');
  }
  const { iat, nbf, exp, iss, aud, sub, sid, jti, gen, data } = token.claims;
  const { loginTime, account, platform, fingerprint } = data;
  return {
    principal: {
      userId: user.id,
      account: accountOf(user),
      sessionId: session.id,
      platform: session.platform,
      roles: user.roles,
      permissions: authority.permissions as string[],
    },
    claims: {
      iat,
      nbf,
      exp,
      iss,
      aud,
      sub,
      sid,
      jti,
      gen,
      data: { id: sub, loginTime, account, platform, fingerprint },
    },
  };
}

export async function batchVerify({ requests }: BatchVerifyRequest, call: Call): Promise<BatchVerifyResponse> {
  if (requests.length > LIMITS.batchRequests) throw invalid('requests', 'too_long', `are over ${LIMITS.batchRequests}`);
  const { metrics, logger } = call.core;

  let passed = 0;
  function succeed(response: VerifyResponse): VerifyResult {
    passed++;
    return { response, message: '', violation: '' };
  }
  function fail(error: unknown): VerifyResult {
    const { reason, message, violation, cause } = asHufuError(error);
    metrics.countBatched(reason, 1);
    if (reason === 'INTERNAL') logger.error({ ...call.trace, error: cause }, 'a batched verification failed');
    return { reason: reasonNumber(reason), message, violation: formatViolation(violation) };
  }

  const results = await Promise.all(requests.map((request) => verify(request, call).then(succeed, fail)));
  metrics.countBatched('OK', passed);
  return { results };
}
