import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../runtime/clock.js';
import { selectUsers, toUser } from '../accounts/users.js';
import type { Sql } from '../database/schema.js';
import type { Primary } from '../redis/primary.js';
import type { Profile } from '../sessions/record.js';
import { noticeOf } from '../sessions/rules/end.js';
import { encodeEntry } from './entries.js';
import { ForeignRedis } from './foreign-redis.js';
import type { Head } from './head.js';
import { recordsOn } from './records.js';
import { enqueue, type Position, queued, readOldPosition, unqueue } from './redis-state.js';

// Release 0.1.0 recorded no owner in Redis, and does not mark Redis as in use. Both have to be inferred.

const SAMPLE = 500;
/** Enough for a server of that release to empty the queue five times. */
const DELIVERY_TIME = SECOND;

/** For a primary without a position. Whatever part of its identity is in doubt comes back blank. */
export async function firstPosition(primary: Primary, db: Sql, head: Head, now: number): Promise<Position> {
  const old = await readOldPosition(primary);
  const sample = await sampleOf(primary);
  const stored = await storedUsers(db, sample);
  // An empty Redis has no session that a revocation could apply to, so it can skip months of journal.
  const applied = old ?? (sample.length > 0 ? 0 : head.last);
  const position: Position = {
    ...head.identity,
    applied,
    appliedAt: applied > head.last ? 0 : now,
    doubtfulSince: sample.length > 0 ? now : undefined,
  };

  // These are times in milliseconds, which no other installation's user of the same id will have.
  const related = sample.some(({ id, signedOutAt }) => stored.get(id)?.signedOutAt === signedOutAt);
  if (sample.length > 0 && !related) return { ...position, installation: '' };
  if (old !== undefined && (await isServedFromHere(primary, db, head))) {
    return { ...position, applied: Math.min(applied, head.last), appliedAt: now };
  }
  const ahead = sample.some(({ id, revision }) => revision > (stored.get(id)?.revision ?? 0));
  return sample.length > 0 && (ahead || applied > head.last) ? { ...position, database: '' } : position;
}

/**
 * Queues an entry that ends nothing, and looks where it arrives. False if no server delivers it; it throws if one
 * delivers it to another Postgres.
 */
export async function isServedFromHere(primary: Primary, db: Sql, head: Head): Promise<boolean> {
  const entry = encodeEntry(noticeOf(`probe ${randomUUID()}`));
  if (!(await enqueue(primary, entry))) return false;
  for (const deadline = performance.now() + DELIVERY_TIME; await queued(primary, entry); await sleep(50)) {
    if (performance.now() > deadline && (await unqueue(primary, entry))) return false;
  }
  const arrived = db.selectFrom('journal').select('number').where('number', '>', head.last).where('entry', '=', entry);
  if (await arrived.executeTakeFirst()) return true;
  throw new ForeignRedis('rival');
}

async function sampleOf(primary: Primary): Promise<Profile[]> {
  const sample: Profile[] = [];
  for await (const records of recordsOn(primary)) {
    if (sample.push(...records.map(({ user }) => user)) >= SAMPLE) break;
  }
  return sample;
}

async function storedUsers(db: Sql, sample: Profile[]): Promise<Map<string, Profile>> {
  const ids = sample.map(({ id }) => id);
  const rows = ids.length > 0 ? await selectUsers(db).where('id', 'in', ids).execute() : [];
  return new Map(rows.map((row) => [row.id, toUser(row)]));
}
