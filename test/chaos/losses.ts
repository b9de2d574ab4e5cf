import { type Call, overlaps } from './calls.js';

/** The writes made between `from` and `to` are lost. A time that is not known yet is infinite. */
interface Loss {
  from: number;
  to: number;
}

interface PostgresLoss extends Loss {
  /** By when the servers must have noticed. */
  noticedBy: number;
  /** The ids of the users that the standby had. */
  survivors: Set<string>;
}

/** What the schedule made the stores lose. A loss is added when it happens, so it excuses nothing before that. */
export class Losses {
  readonly redis: Loss[] = [];
  readonly postgres: PostgresLoss[] = [];

  /** Whether Redis may have lost this write. One whose result was seen after a loss has survived that loss. */
  byRedis(write: Call | undefined, seenAt: number): boolean {
    return write !== undefined && this.redis.some(({ from, to }) => seenAt < to && overlaps(write, from, to));
  }

  byPostgres(write: Call): boolean {
    return this.postgres.some(({ from, to }) => overlaps(write, from, to));
  }

  /** The loss that took this user from Postgres. */
  ofUser({ id, creation }): PostgresLoss | undefined {
    return this.postgres.find(({ from, to, survivors }) => overlaps(creation, from, to) && !survivors.has(id));
  }

  /** Whether Redis still had, when this call began, a record that was last seen at `seenAt`. */
  redisKept(seenAt: number, call: Call): boolean {
    return seenAt > 0 && !this.redis.some(({ from, to }) => seenAt < to && from < call.started);
  }

  /** Whether this call may have met a Postgres whose lost commits had not been noticed yet. */
  unnoticedDuring(call: Call): boolean {
    return this.postgres.some(({ to, noticedBy }) => overlaps(call, to, noticedBy));
  }
}
