import type { GetCallerResponse } from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { ISSUE_CODES, SIGN_IN } from '../../../protocol/permissions.js';
import { holds } from '../../access/authority.js';
import type { Call } from '../call.js';

export async function getCaller(_request: unknown, call: Call): Promise<GetCallerResponse> {
  const { authority, userId = '', origin } = call.actor;
  return {
    name: origin.actor ?? '',
    userId,
    roles: [...authority.roles],
    permissions: [...authority.permissions],
    hasEveryPermission: authority.everything,
    // Whoever chooses the address escapes the limits by address. These two can become the user anyway.
    mayReportAddresses: !userId && (holds(authority, SIGN_IN) || holds(authority, ISSUE_CODES)),
  };
}
