import { HufuError, hasReason, invalid } from '../../../protocol/errors.js';
import { AccountKind, type LoginRequest, type LoginResponse } from '../../../protocol/gen/hufu/auth/v1/auth.js';
import { LIMITS } from '../../../protocol/limits.js';
import { parseUserId, plainText } from '../../accounts/identifiers.js';
import { TypedAccount } from '../../accounts/typed-account.js';
import { profileOf, type User } from '../../accounts/users.js';
import { requirePassword } from '../../credentials/password-rules.js';
import { Throttled } from '../../credentials/throttle.js';
import { digest, requireDevice } from '../../sessions/rules/find.js';
import { type Opening, staleLogin } from '../../sessions/rules/login.js';
import type { Call } from '../call.js';
import { parsePolicy, sessionMessage, tokensMessage, userMessage } from '../messages.js';

type SessionRequest = Omit<Opening, 'sessionId' | 'uuid'>;

const ACCOUNT_KINDS = {
  [AccountKind.UNSPECIFIED]: undefined,
  [AccountKind.USERNAME]: 'username',
  [AccountKind.EMAIL]: 'email',
  [AccountKind.PHONE]: 'phone',
  [AccountKind.ID]: 'id',
} as const;

export async function login(request: LoginRequest, call: Call): Promise<LoginResponse> {
  const wanted = sessionRequest(request, call);
  const user = request.trustedUserId ? await vouchedFor(request, call) : await byPassword(request, call);
  if (user.state === 'disabled') throw new HufuError('USER_DISABLED');
  return openSession(user, wanted, call).catch(async (error) => {
    // A back end may be told that the user was deleted meanwhile.
    if (request.trustedUserId && hasReason(error, 'CREDENTIALS_INVALID')) await vouchedFor(request, call);
    throw error;
  });
}

export function sessionRequest(
  request: Pick<LoginRequest, 'policy' | 'device'> & { rememberMe?: boolean },
  call: Call,
): SessionRequest {
  const policy = parsePolicy(request.policy) ?? 'PAIR';
  const device = call.device(request.device);
  if (call.core.sessions.terms.policies[policy].bound) requireDevice(device);
  return { policy, device, rememberMe: request.rememberMe ?? false };
}

async function vouchedFor(request: LoginRequest, call: Call): Promise<User> {
  if (!call.caller) throw new HufuError('CREDENTIALS_INVALID', 'trusted_user_id needs the API key');
  if (request.account || request.password)
    throw invalid('trusted_user_id', 'malformed', 'excludes account and password');
  const user = await call.core.users.byId(parseUserId('trusted_user_id', request.trustedUserId));
  if (user.state === 'deleted') throw new HufuError('USER_NOT_FOUND');
  call.audit.userId = user.id;
  return user;
}

async function byPassword({ account: typed, accountKind, password }: LoginRequest, call: Call): Promise<User> {
  const { users, passwords, naming } = call.core;
  const text = plainText('account', typed, LIMITS.accountCharacters);
  if (!text) throw invalid('account', 'required', 'is required');
  if (!(accountKind in ACCOUNT_KINDS)) throw invalid('account_kind', 'malformed', 'is unknown');
  requirePassword('password', password);

  const wanted = ACCOUNT_KINDS[accountKind];
  const account = new TypedAccount(text, naming.phoneRegion);
  const { named, alike } = await users.byAccount(account);
  const user = named.find(({ kind }) => !wanted || kind === wanted)?.user;
  call.audit.userId = user?.id;
  // A name of the wrong kind or spelling counts against its owner, or the throttle would tell which names exist.
  const owner = user ?? (alike && { ...alike, passwordHash: null });
  const verdict = await checkPassword(owner ?? account, password, call);
  call.audit.guessed = true;
  if (!user || verdict === 'wrong') throw new HufuError('CREDENTIALS_INVALID');
  if (verdict === 'outdated') await users.upgradeHash(user, await passwords.hash(password));
  return user;
}

/** Under the throttle. An account that does not exist takes the same time and meets the same limits. */
export function checkPassword(who: User | TypedAccount, password: string, call: Call) {
  const { throttle, passwords, sessions } = call.core;
  const user = who instanceof TypedAccount ? undefined : who;
  const guess = {
    // A digest, because what was typed as an account may be a password.
    subject: who instanceof TypedAccount ? `unknown:${digest(who.key)}` : `user:${who.id}`,
    address: call.device().ip,
    homeAddresses: async () => (user ? (await sessions.list(user.id)).live.map(({ ip }) => ip) : []),
  };
  return throttle.guard(guess, () => passwords.check(password, user?.passwordHash)).catch(auditThrottling(call));
}

/** Of the calls that a limit refuses in one window, only the first is audited, whoever made it. */
export function auditThrottling({ audit }: Call) {
  return (error: unknown): never => {
    if (!(error instanceof Throttled)) throw error;
    if (error.newlyReached.length === 0) audit.skip = true;
    audit.guessed = true;
    audit.detail = `limit reached: ${error.newlyReached.join(', ')}`;
    throw error;
  };
}

/** Opens a session for a user whose credentials were good when `user` was read. */
export async function openSession(user: User, wanted: SessionRequest, call: Call): Promise<LoginResponse> {
  const { core } = call;
  const opened = await core.sessions.open(profileOf(user), wanted, call).catch((error) => {
    if (!hasReason(error, 'CREDENTIALS_INVALID')) throw error;
  });
  if (!opened) return openSession(await afterLostPassword(user, call), wanted, call);
  const { session, uuid, replaced, repeated } = opened;
  call.audit.sessionId = session.id;
  call.audit.platform = session.platform;
  call.revokes = replaced.length > 0;
  if (call.revokes) call.audit.detail = `replaced ${replaced.join(' ')}`;

  // A change that committed before this read may have missed the new session; one that commits after it cannot.
  const latest = await core.users.byId(user.id);
  if (latest.signedOutAt !== user.signedOutAt || latest.state !== 'enabled') {
    await core.sessions.end(user.id, 'forced-out', [session]);
    throw staleLogin(latest);
  }
  if (latest.revision !== user.revision)
    await core.sessions.apply({ kind: 'profile', userId: user.id, user: profileOf(latest) });

  core.metrics.countLogin(session.policy, repeated);
  const known = latest.roles.every((key) => core.roles.current.get(key));
  return {
    user: userMessage(latest, known ? core.roles.current : await core.roles.refresh()),
    tokens: await tokensMessage(core, latest, session, uuid),
    session: sessionMessage(user.id, session, session.id),
  };
}

/**
 * The record knows of a sign-out that came after `user` was read. If Postgres has lost that change, the credentials
 * that were just checked are the only ones there are, and refusing them would lock the user out.
 */
async function afterLostPassword(user: User, { core }: Call): Promise<User> {
  await core.lostChanges.restoreUser(user.id);
  const latest = await core.users.byId(user.id);
  const stillGood = latest.state === 'enabled' && latest.passwordHash === user.passwordHash;
  if (!stillGood || latest.signedOutAt <= user.signedOutAt) throw staleLogin(latest);
  return latest;
}
