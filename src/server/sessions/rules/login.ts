import { HufuError } from '../../../protocol/errors.js';
import type { PolicyName, Terms } from '../policies.js';
import {
  type Device,
  isSecondFactor,
  liveSessions,
  type Method,
  type Profile,
  recordExpiry,
  type Session,
  type SessionRecord,
  samePlatform,
} from '../record.js';
import { adoptProfile, endSessions } from './end.js';
import { digest, fingerprintDigest, requireDevice } from './find.js';
import { datesAt } from './generations.js';

const DEFAULT_DEVICE = 'Web';

export interface Opening {
  sessionId: string;
  /** The refresh token, under a policy that refreshes with a UUID. */
  uuid: string;
  policy: PolicyName;
  device: Device;
  rememberMe: boolean;
  methods?: Method[];
}

export function newSession(opening: Opening, terms: Terms, now: number): Session {
  const { sessionId, device, rememberMe, methods } = opening;
  const policy = terms.policies[opening.policy];
  if (policy.bound) requireDevice(device);
  return {
    id: sessionId,
    policy: opening.policy,
    rememberMe,
    secondFactor: methods?.some(isSecondFactor) ?? false,
    proofs: methods?.map((method) => ({ method, at: now })),
    platform: device.platform || DEFAULT_DEVICE,
    fingerprint: policy.bound ? fingerprintDigest(sessionId, device.fingerprint) : device.fingerprint || DEFAULT_DEVICE,
    uuidDigest: opening.uuid && digest(opening.uuid),
    ip: device.ip,
    userAgent: device.userAgent,
    createdAt: now,
    refreshedAt: now,
    generation: 0,
    delivered: true,
    retired: [],
    ...datesAt(now, { createdAt: now, rememberMe }, policy, terms),
  };
}

/** Adds a session, and ends those that its policy replaces and those that no longer fit. */
export function login(
  stored: SessionRecord | undefined,
  user: Profile,
  session: Session,
  terms: Terms,
  now: number,
): { record: SessionRecord; replaced: string[]; repeated: boolean } {
  // The credentials are from before a new password or a disable, and must not replace the owner's session.
  if (stored && stored.user.signedOutAt > user.signedOutAt) throw staleLogin(stored.user);
  const current = stored ? adoptProfile(stored, user, now) : { user, sessions: [], traces: [] };
  const live = liveSessions(current, now);
  const rivals = live.filter((other) => replaces(session, other, terms));
  // Reversed first, so that of two sessions refreshed in the same millisecond the later login stays.
  const surplus = live
    .filter((other) => !rivals.includes(other))
    .reverse()
    .sort((a, b) => b.refreshedAt - a.refreshedAt)
    .slice(terms.maxSessions - 1);
  const replaced = [...rivals, ...surplus].map(({ id }) => id);
  const record = endSessions(current, replaced, 'replaced', now);
  const repeated = stored !== undefined && now < recordExpiry(stored);
  return { record: { ...record, sessions: [...record.sessions, session] }, replaced, repeated };
}

/** For a session that was restored while its login ran: ends those that the login did not get to see. */
export function loginAgain(
  stored: SessionRecord | undefined,
  sessionId: string,
  terms: Terms,
  now: number,
): { record: SessionRecord | undefined; replaced: string[] } {
  const session = liveSessions(stored, now).find(({ id }) => id === sessionId);
  if (!stored || !session) return { record: stored, replaced: [] };
  const others = { ...stored, sessions: stored.sessions.filter((other) => other !== session) };
  return login(others, stored.user, session, terms, now);
}

/** The error for a login whose user was signed out while it ran. */
export function staleLogin(latest: Profile): HufuError {
  return new HufuError(latest.state === 'disabled' ? 'USER_DISABLED' : 'CREDENTIALS_INVALID');
}

function replaces(session: Session, other: Session, terms: Terms): boolean {
  const reach = terms.exclusiveLogin ?? (other.policy === session.policy && terms.policies[session.policy].replaces);
  return reach === 'user' || (reach === 'platform' && samePlatform(session.platform, other.platform));
}
