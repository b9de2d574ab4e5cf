import { HufuError, invalid } from '../../../protocol/errors.js';
import { AccountKind, type LoginRequest, type LoginResponse } from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { SIGN_IN } from '../../../protocol/permissions.js';
import { parseUserId } from '../../accounts/identifiers.js';
import { parseAccount, parseSecret } from '../../credentials/sign-in/first-factor.js';
import type { Proof } from '../../credentials/sign-in/proof.js';
import { notesOf, type SessionRequest } from '../../credentials/sign-in/sign-in.js';
import { proveByTrust } from '../../credentials/sign-in/trusted.js';
import { parseCode } from '../../credentials/typed-code.js';
import { requireDevice } from '../../sessions/rules/find.js';
import { vouches } from '../access.js';
import type { Call } from '../call.js';
import { parsePolicy, sessionMessage, tokensMessage, userMessage } from '../messages.js';

const ACCOUNT_KINDS = {
  [AccountKind.UNSPECIFIED]: undefined,
  [AccountKind.USERNAME]: 'username',
  [AccountKind.EMAIL]: 'email',
  [AccountKind.PHONE]: 'phone',
  [AccountKind.ID]: 'id',
} as const;

export async function login(request: LoginRequest, call: Call): Promise<LoginResponse> {
  if (request.trustedUserId && !(await vouches(call))) throw untrusted(request, call);
  const wanted = sessionRequest(request, call);
  const prove = request.trustedUserId ? byTrust(request, call) : bySecret(request, call);
  const otp = parseCode('otp', request.otp);
  return signIn(await prove(), otp, wanted, call);
}

export function sessionRequest(
  request: Pick<LoginRequest, 'policy' | 'device' | 'rememberMe'>,
  call: Call,
): SessionRequest {
  const policy = parsePolicy(request.policy) ?? 'PAIR';
  const device = call.device(request.device);
  if (call.core.sessions.terms.policies[policy].bound) requireDevice(device);
  return { policy, device, rememberMe: request.rememberMe };
}

export async function signIn(proof: Proof, otp: string, wanted: SessionRequest, call: Call): Promise<LoginResponse> {
  const { core } = call;
  call.audit.userId = proof.user.id;
  const signedIn = await core.signIn.complete(proof, otp, wanted, call);
  const { user, session, uuid, repeated, replaced } = signedIn;
  Object.assign(call.audit, notesOf(signedIn));
  call.revokes = replaced.length > 0;
  // Not awaited, so that it can neither delay nor fail the login.
  proof.afterwards?.().catch((error) => {
    core.logger.warn({ ...call.trace, userId: user.id, error }, 'an outdated password hash stays until the next login');
  });
  core.metrics.countLogin(session.policy, repeated);
  const known = user.roles.every((key) => core.roles.current.has(key));
  return {
    user: userMessage(user, known ? core.roles.current : await core.roles.refresh()),
    tokens: await tokensMessage(core, user, session, uuid),
    session: sessionMessage(user.id, session, session.id),
  };
}

function untrusted(request: LoginRequest, call: Call): HufuError {
  if (!call.caller) return new HufuError('CREDENTIALS_INVALID', `trusted_user_id needs an API key with ${SIGN_IN}`);
  call.device(request.device);
  call.audit.userId = parseUserId('trusted_user_id', request.trustedUserId);
  return new HufuError('PERMISSION_DENIED', `trusted_user_id needs ${SIGN_IN}`);
}

// Each of these checks its fields at once, and returns the work that is left: a malformed request counts as no guess.

function byTrust(request: LoginRequest, call: Call): () => Promise<Proof> {
  if (request.account || request.password || request.code) {
    throw invalid('trusted_user_id', 'malformed', 'excludes account, password and code');
  }
  const userId = parseUserId('trusted_user_id', request.trustedUserId);
  return () => proveByTrust(call.core, call.actor.authority, userId, request.secondFactorChecked);
}

function bySecret(request: LoginRequest, call: Call): () => Promise<Proof> {
  const account = parseAccount(request.account);
  if (!(request.accountKind in ACCOUNT_KINDS)) throw invalid('account_kind', 'malformed', 'is unknown');
  if (request.secondFactorChecked) throw invalid('second_factor_checked', 'malformed', 'needs trusted_user_id');
  const secret = parseSecret(call.core.secrets, request);
  return () => call.core.firstFactor.ofAccount(account, ACCOUNT_KINDS[request.accountKind], secret, call);
}
