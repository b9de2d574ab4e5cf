import { type Call, overlaps } from './calls.js';

/** A time that is not known yet. */
export const NOT_YET = Number.POSITIVE_INFINITY;

/** The writes made between `from` and `to` are lost. */
interface Loss {
  from: number;
  to: number;
}

interface RedisLoss extends Loss {
  /** Whether the shard that lost them holds this user's sessions. */
  holds(userId: string): boolean;
}

interface PostgresLoss extends Loss {
  /** By when the servers must have noticed. */
  noticedBy: number;
  /** By when the servers had copied Redis's sessions to the new primary. */
  recopiedBy: number;
  /** The ids of the users that the standby had. */
  survivors: Set<string>;
}

/** What the schedule made the stores lose. A loss is added when it happens, so it excuses nothing before that. */
export class Losses {
  readonly redis: RedisLoss[] = [];
  readonly postgres: PostgresLoss[] = [];

  /** Whether Redis may have lost this write. One whose result was seen after a loss has survived that loss. */
  byRedis(user, write: Call, seenAt: number): boolean {
    return this.#takingFromRedis(user, write, seenAt).length > 0;
  }

  /** Whether Postgres may have lost this login, and Redis too before the servers had copied it back. */
  byBoth(user, login: Call, seenAt: number): boolean {
    return this.postgres.some(
      ({ from, to, recopiedBy }) =>
        overlaps(login, from, to) && this.#takingFromRedis(user, login, seenAt).some((loss) => loss.to <= recopiedBy),
    );
  }

  byPostgres(write: Call): boolean {
    return this.postgres.some(({ from, to }) => overlaps(write, from, to));
  }

  /** The loss that took this user from Postgres. */
  ofUser({ id, creation }): PostgresLoss | undefined {
    return this.postgres.find(({ from, to, survivors }) => overlaps(creation, from, to) && !survivors.has(id));
  }

  /** Whether Redis still had the user's record when this call began. */
  redisKept({ id, seenAt }, call: Call): boolean {
    return seenAt > 0 && !this.redis.some(({ from, to, holds }) => holds(id) && seenAt < to && from < call.started);
  }

  /** Whether this call may have met a Postgres whose lost commits had not been noticed yet. */
  unnoticedDuring(call: Call): boolean {
    return this.postgres.some(({ to, noticedBy }) => overlaps(call, to, noticedBy));
  }

  #takingFromRedis({ id }, write, seenAt) {
    return this.redis.filter(({ from, to, holds }) => holds(id) && seenAt < to && overlaps(write, from, to));
  }
}
