import { type Clock, SECOND, toSeconds } from '../../runtime/clock.js';
import type { RedisAccess } from '../redis/primary.js';
import type { Profile, Session, SessionRecord } from './record.js';

/** An empty value deletes the key. */
export interface LegacyWrite {
  key: string;
  value: string;
  lifetime: number;
}

/** Redis times a key by its own clock, so one that is missing this close to its end may simply have expired. */
const EXPIRY_MARGIN = 3 * SECOND;

const NOT_COPIED = { copiedAt: 0, withdrawn: false, uuid: '', fingerprint: '' };

/** Copies tokens to the keys where services written for older back ends look them up. */
export class LegacyKeys {
  constructor(
    private readonly signAccess: (user: Profile, session: Session) => Promise<string>,
    private readonly clock: Clock,
  ) {}

  /** Marks the sessions whose access key was deleted by hand. */
  async inspect(redis: RedisAccess, record: SessionRecord): Promise<SessionRecord> {
    const inspectOne = async (session: Session): Promise<Session> => {
      const { legacy } = session;
      if (legacy?.copiedAt !== session.issuedAt) return session;
      const withdrawn = await this.#isWithdrawn(redis, record.user.id, session);
      return withdrawn ? { ...session, legacy: { ...legacy, withdrawn } } : session;
    };
    return { ...record, sessions: await Promise.all(record.sessions.map(inspectOne)) };
  }

  async readCopy(redis: RedisAccess, userId: string, session: Session): Promise<string | undefined> {
    const key = accessKey(userId, session);
    return (key && (await redis.run(key, (client) => client.get(key)))) || undefined;
  }

  /** The writes that take the legacy keys from one record to the next, and that record with its copies noted. */
  async plan(
    previous: SessionRecord | undefined,
    next: SessionRecord,
    now: number,
  ): Promise<{ record: SessionRecord; writes: LegacyWrite[] }> {
    const { user } = next;
    const unchanged = (a: Session | undefined, b: Session) =>
      a?.id === b.id && a.generation === b.generation && a.issuedAt === b.issuedAt;
    const sessions = next.sessions.map((session) =>
      !accessKey(user.id, session) || previous?.sessions.some((old) => unchanged(old, session))
        ? session
        : { ...session, legacy: { ...NOT_COPIED, ...session.legacy, copiedAt: session.issuedAt, withdrawn: false } },
    );

    const before = owners(user.id, previous?.sessions ?? []);
    const after = owners(user.id, sessions);
    const writes = [...before.keys()].filter((key) => !after.has(key)).map((key) => ({ key, value: '', lifetime: 0 }));
    for (const [key, session] of after) {
      const isAccess = key === accessKey(user.id, session);
      if (isAccess ? unchanged(before.get(key), session) : before.has(key)) continue;
      const lifetime = Math.ceil((isAccess ? session.accessExpiresAt : session.refreshExpiresAt) - now);
      const value = isAccess ? await this.signAccess(user, session) : refreshValue(user.id, session);
      writes.push({ key, value: lifetime > 0 ? value : '', lifetime });
    }
    return { record: { ...next, sessions }, writes };
  }

  /** A sliding token can be renewed after its key is due to expire, so a deletion that was seen is noted until then. */
  async #isWithdrawn(redis: RedisAccess, userId: string, session: Session): Promise<boolean> {
    const key = accessKey(userId, session);
    if (!key) return false;
    const exists = async (name: string) => (await redis.run(name, (client) => client.exists(name))) === 1;
    const note =
      session.policy === 'SLIDING' ? `user:${userId}:withdrawn:${session.id}:${session.generation}` : undefined;
    const now = this.clock();
    if (session.accessExpiresAt <= now + EXPIRY_MARGIN) return note !== undefined && exists(note);
    if (await exists(key)) return false;

    const lifetime = Math.ceil(session.refreshExpiresAt - now);
    // A full Redis refuses the note, and must still give the verdict.
    if (note) await redis.run(note, (client) => client.set(note, '1', 'PX', lifetime)).catch(() => {});
    return true;
  }
}

function accessKey(userId: string, { policy, platform }: Session): string | undefined {
  if (policy === 'SLIDING') return `lt_${userId}`;
  return policy === 'DEVICE' ? `user:${userId}:platform:${platform}:access_token` : undefined;
}

/** The session behind each key. Where HUFU_EXCLUSIVE_LOGIN lets several share one, the last refreshed has it. */
function owners(userId: string, sessions: Session[]): Map<string, Session> {
  const byKey = new Map<string, Session>();
  for (const session of sessions.toSorted((a, b) => a.refreshedAt - b.refreshedAt)) {
    const { legacy, platform } = session;
    const key = accessKey(userId, session);
    if (key && legacy && !legacy.withdrawn) byKey.set(key, session);
    if (legacy?.uuid) byKey.set(`user:${userId}:platform:${platform}:refresh_token:${legacy.uuid}`, session);
  }
  return byKey;
}

function refreshValue(userId: string, session: Session): string {
  return JSON.stringify({
    user_id: userId,
    fingerprint: session.legacy?.fingerprint,
    platform: session.platform,
    ip: session.ip,
    created_at: toSeconds(session.createdAt),
  });
}
