import { setTimeout as sleep } from 'node:timers/promises';
import { unavailable } from '../../protocol/errors.js';
import { type Clock, MINUTE, SECOND } from '../../runtime/clock.js';
import type { Sql } from '../database/schema.js';
import type { Primary } from '../redis/primary.js';
import { firstNumberSince, lastTimeBefore } from './entries.js';
import { firstPosition } from './first-position.js';
import { ForeignRedis } from './foreign-redis.js';
import { type Head, readHead, reserveIds } from './head.js';
import {
  IN_USE_FOR,
  isInUse,
  markInUse,
  movePosition,
  type Position,
  raiseHighestId,
  readHighestId,
  readPosition,
} from './redis-state.js';

/** Entries are dated a moment before they commit, and by several servers. Going back too far only costs time. */
const MARGIN = MINUTE;
/** An entry may look this much younger than the pass that applied it, without having been written after it. */
const CLOCK_SLACK = 250;

/**
 * Makes sure that a primary follows this Postgres, and returns its position. After a restart or failover of Postgres
 * that position is set back to where the two histories certainly agree, and the records are marked as doubtful.
 *
 * `last` is how the previous call ended. It stands in for a position that has gone missing, as when Redis was flushed
 * or a slot has moved. So does a refusal, or a server that was turned away would take over an emptied Redis.
 */
export async function bind(primary: Primary, db: Sql, clock: Clock, last?: Position | ForeignRedis): Promise<Position> {
  for (const waiting = waitForOthers(); ; ) {
    // Redis is read first, so that it can be ahead only if Postgres has lost something.
    const [stored, highestId] = await Promise.all([readPosition(primary), readHighestId(primary)]);
    const head = await readHead(db);
    let position = stored ?? last ?? (await firstPosition(primary, db, head, clock()));
    if (position instanceof ForeignRedis) throw position;
    if (await isContested(primary, position, head)) {
      await waiting();
      continue;
    }

    const restarted = position.process !== head.identity.process;
    const behind = position.applied > head.last || highestId > head.highestId;
    if (restarted || behind) position = await rewind(position, db, head, behind, clock());
    if (position !== stored && !(await movePosition(primary, stored, position))) continue;
    if (highestId > head.highestId) await reserveIds(db, highestId, head.identity);
    // Tokens can still be verified while one of the stores takes no writes.
    await Promise.allSettled([
      markInUse(primary),
      highestId < head.highestId && raiseHighestId(primary, head.highestId),
      !head.idsChecked && reserveIds(db, highestId, head.identity),
    ]);
    return position;
  }
}

/** Refuses a primary as `bind` would, but writes nothing. False if it has no position yet, and so names no Postgres. */
export async function checkBinding(primary: Primary, db: Sql): Promise<boolean> {
  for (const waiting = waitForOthers(); ; await waiting()) {
    const position = await readPosition(primary);
    if (!position) return false;
    if (!(await isContested(primary, position, await readHead(db)))) return true;
  }
}

/** Whether servers still use the primary with another process of this database. It throws for any other database. */
async function isContested(primary: Primary, position: Position, { identity, isStandby }: Head): Promise<boolean> {
  if (position.installation !== identity.installation) throw new ForeignRedis('unrelated');
  if (position.database !== identity.database) throw new ForeignRedis('copy');
  if (position.process === identity.process) return false;
  // What a standby lacks is not lost until it is promoted.
  if (isStandby) throw unavailable('Postgres', new Error('it is a standby; connect to the primary'));
  // A clone looks just like a promoted standby, except that the original is still in use.
  return isInUse(primary);
}

/** Each call pauses, until servers that have lost their Postgres would have fallen silent. Then it throws. */
export function waitForOthers(): () => Promise<void> {
  let deadline: number | undefined;
  return async () => {
    deadline ??= performance.now() + IN_USE_FOR + SECOND;
    if (performance.now() > deadline) throw new ForeignRedis('rival');
    await sleep(100);
  };
}

/** Whatever this Postgres wrote under a number that it had given out before is younger than the position. */
async function rewind(position: Position, db: Sql, head: Head, behind: boolean, now: number): Promise<Position> {
  const { applied, appliedAt, doubtfulSince = now } = position;
  const renumbered = (await firstNumberSince(db, appliedAt + CLOCK_SLACK)) <= applied;
  const rewound = {
    ...position,
    ...head.identity,
    applied: Math.min(applied, head.last, (await firstNumberSince(db, appliedAt - MARGIN)) - 1),
    appliedAt: now,
    doubtfulSince: Math.min(doubtfulSince, (await lastTimeBefore(db, appliedAt - MARGIN)) - MARGIN),
  };
  return behind || renumbered ? withLoss(rewound, now) : rewound;
}

/** Notes that Postgres has lost commits. Signs that come close together are of the same loss. */
export function withLoss(position: Position, now: number): Position {
  return now - (position.lossFoundAt ?? 0) < MINUTE ? position : { ...position, lossFoundAt: now };
}
