import { type Profile, type Session, samePlatform } from '../record.js';

/**
 * Which sessions a revocation means: those that meet every condition given. It is data, so that the journal can apply
 * it to sessions that the store did not know of at the time.
 */
export interface Selection {
  sessionId?: string;
  uuidDigest?: string;
  platform?: string;
  /** Only sessions that began before this time. */
  before?: number;
  /** Ids of sessions that stay. */
  except?: string[];
  /** A user with one of these roles is out of the caller's reach. */
  unlessRole?: string[];
}

/** As much of a session as a selection looks at. */
export type Selectable = Pick<Session, 'id' | 'uuidDigest' | 'platform' | 'createdAt'>;

export function select<T extends Selectable>(sessions: T[], user: Profile, selection: Selection): T[] {
  const { sessionId, uuidDigest, platform, before, except, unlessRole } = selection;
  if (unlessRole?.some((role) => user.roles.includes(role))) return [];
  return sessions.filter(
    (session) =>
      (sessionId === undefined || session.id === sessionId) &&
      (uuidDigest === undefined || session.uuidDigest === uuidDigest) &&
      (platform === undefined || samePlatform(session.platform, platform)) &&
      (before === undefined || session.createdAt < before) &&
      !except?.includes(session.id),
  );
}

/** Makes a selection safe to apply at any later time. One that names its session is so already. */
export function asOf(selection: Selection, time: number): Selection {
  return (selection.sessionId ?? selection.uuidDigest) === undefined ? { ...selection, before: time } : selection;
}
