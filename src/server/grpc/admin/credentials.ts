import { hasReason, invalid } from '../../../protocol/errors.js';
import * as wire from '../../../protocol/gen/hufu/auth/v1/admin.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { type Purpose, reachOfCodes } from '../../credentials/one-time-codes.js';
import { reencrypt, secretsAfter } from '../../credentials/reencrypt.js';
import type { Call } from '../call.js';
import { findUser, show } from './named-user.js';
import { pageSize, toPage, userIdAfter } from './paging.js';

const PURPOSES: Partial<Record<wire.CodePurpose, Purpose>> = {
  [wire.CodePurpose.PASSWORD_RESET]: 'password_reset',
  [wire.CodePurpose.SIGN_IN]: 'sign_in',
};

export async function issueCode(request: wire.IssueCodeRequest, call: Call): Promise<wire.IssueCodeResponse> {
  const purpose = PURPOSES[request.purpose];
  if (!purpose)
    throw invalid('purpose', request.purpose ? 'malformed' : 'required', 'must be password reset or sign-in');
  try {
    const { id } = await findUser(request, call, reachOfCodes(call.actor.authority));
    Object.assign(call.audit, { userId: id, detail: purpose });
    const { user, code, expiresAt } = await call.core.codes.issue(call.actor, id, purpose);
    call.core.metrics.countCode(purpose);
    return { ...(await show(user, call)), code, expiresAt };
  } catch (error) {
    // Strangers choose the account, and could fill the audit log by asking for one that gets no code.
    call.audit.skip =
      !hasReason(error, 'PERMISSION_DENIED') && (!call.audit.userId || hasReason(error, 'USER_DISABLED'));
    throw error;
  }
}

export async function resetSecondFactor(
  request: wire.ResetSecondFactorRequest,
  call: Call,
): Promise<wire.ResetSecondFactorResponse> {
  const userId = parseUserId('user_id', request.userId);
  call.audit.userId = userId;
  return show(await call.core.enrolment.reset(call.actor, userId), call);
}

export async function reencryptSecrets(
  request: wire.ReencryptSecretsRequest,
  call: Call,
): Promise<wire.ReencryptSecretsResponse> {
  const { database, encryption } = call.core;
  encryption.requireKey();
  const size = pageSize(request);
  const after = userIdAfter(request);
  const found = await secretsAfter(database.bulk, after, size + 1);
  const { rows, nextPageToken } = toPage(found, size, ({ user_id }) => user_id);
  const result = await reencrypt(database.bulk, encryption, rows);
  call.audit.detail = `${result.reencryptedCount} of ${rows.length}`;
  return { ...result, nextPageToken };
}
