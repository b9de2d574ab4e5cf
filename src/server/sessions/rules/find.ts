import { hash } from 'node:crypto';
import { HufuError } from '../../../protocol/errors.js';
import type { Terms } from '../policies.js';
import {
  type Device,
  type EndCause,
  type Session,
  type SessionRecord,
  samePlatform,
  sessionExpiry,
} from '../record.js';

/** A JWT whose signature holds. */
export interface SignedToken {
  kind: 'access' | 'refresh';
  userId: string;
  sessionId: string;
  generation: number;
  issuedAt: number;
  expiresAt: number;
}

/** A UUID, which proves nothing until it matches a session. */
export interface UuidToken {
  kind: 'uuid';
  userId: string;
  digest: string;
  /** Whether it has Hufu's mark, and so is worth looking for outside the store. */
  marked: boolean;
}

export type Token = SignedToken | UuidToken;

/** As much of a token as it takes to find its session. */
export type Pointer = Pick<SignedToken, 'kind' | 'sessionId'> | Pick<UuidToken, 'kind' | 'digest' | 'marked'>;

const REASONS = {
  ended: 'SESSION_ENDED',
  replaced: 'SESSION_REPLACED',
  'forced-out': 'SESSION_FORCED_OUT',
} as const satisfies Record<EndCause, string>;

/** What a record holds in place of a secret. 132 bits of SHA-256. */
export function digest(secret: string): string {
  return hash('sha256', secret, 'base64url').slice(0, 22);
}

/** Salted, so that records do not show which users share a device. */
export function fingerprintDigest(sessionId: string, fingerprint: string): string {
  return digest(`${sessionId}:${fingerprint}`);
}

/** The session or trace that a token belongs to. */
export function match<T extends { id: string; uuidDigest: string }>(
  among: T[] | undefined,
  token: Pointer,
): T | undefined {
  return token.kind === 'uuid'
    ? among?.find(({ uuidDigest }) => uuidDigest === token.digest)
    : among?.find(({ id }) => id === token.sessionId);
}

/** The same for every signed token of one session, and unique among all users. */
export function keyOf(userId: string, token: Pointer): string {
  return `${userId} ${token.kind === 'uuid' ? token.digest : token.sessionId}`;
}

/** Whether the record can answer for the token: it has its live session, or knows that it was revoked. */
export function knows(record: SessionRecord | undefined, token: Pointer, now: number): boolean {
  const session = match(record?.sessions, token);
  return session ? now < sessionExpiry(session) : match(record?.traces, token) !== undefined;
}

/** The token's live session; otherwise it throws why there is none. */
export function findLive(record: SessionRecord | undefined, token: Pointer, now: number): [SessionRecord, Session] {
  const session = match(record?.sessions, token);
  if (record && session && now < sessionExpiry(session)) return [record, session];
  throw new HufuError(REASONS[match(record?.traces, token)?.cause ?? 'ended']);
}

/** Does for a UUID what signature and expiry do for a JWT. Nothing is told about the user before this has passed. */
export function checkUuid(record: SessionRecord | undefined, token: UuidToken, now: number): void {
  const expiresAt = match(record?.sessions, token)?.refreshExpiresAt ?? match(record?.traces, token)?.expiresAt;
  if (expiresAt === undefined) throw new HufuError('TOKEN_INVALID');
  if (now >= expiresAt) throw new HufuError('TOKEN_EXPIRED');
}

export function requireDevice(device: Device): void {
  if (!device.fingerprint || !device.platform) throw new HufuError('DEVICE_REQUIRED');
}

export function checkDevice(session: Session, device: Device, terms: Terms): void {
  if (terms.policies[session.policy].bound) {
    requireDevice(device);
    const same =
      samePlatform(device.platform, session.platform) &&
      fingerprintDigest(session.id, device.fingerprint) === session.fingerprint;
    if (!same) throw new HufuError('DEVICE_MISMATCH');
  }
  if (terms.bindIp && device.ip !== session.ip) {
    throw new HufuError('DEVICE_MISMATCH', 'the session is bound to another address');
  }
}
