import { HufuError, tolerate } from '../../protocol/errors.js';
import { type Clock, SECOND } from '../../runtime/clock.js';
import type { Actor } from '../access/actor.js';
import { ALL_AUTHORITY } from '../access/authority.js';
import type { Sql } from '../database/schema.js';
import { requireMayServe } from './edit-rules.js';
import type { UserChanges } from './user-changes.js';
import { isEnabled, type User, type Users, withEnabled } from './users.js';

const HUFU_ITSELF: Actor = { authority: ALL_AUTHORITY, origin: {} };
/** How many suspensions one sweep ends at most. */
const SWEEP = 200;

export interface SuspensionsOptions {
  db: Sql;
  users: Users;
  userChanges: UserChanges;
  clock: Clock;
  countRunOut(): void;
}

/** Disables users for a time. Each step is a change to the user, and so reaches sessions, caches and events. */
export class Suspensions {
  constructor(private readonly options: SuspensionsOptions) {}

  suspend(actor: Actor, userId: string, duration: number, reason: string): Promise<User> {
    const until = Math.floor(this.options.clock()) + duration;
    return this.options.userChanges.edit(actor, userId, {
      kind: 'user_suspend',
      detail: `until ${new Date(until).toISOString()}${reason && `: ${reason}`}`,
      reach: requireMayServe,
      apply: (user) => ({ ...user, state: 'disabled', suspension: { until, reason, resumes: isEnabled(user) } }),
    });
  }

  unsuspend(actor: Actor, userId: string): Promise<User> {
    const edit = { kind: 'user_unsuspend', reach: requireMayServe, apply: unsuspended } as const;
    return this.options.userChanges.edit(actor, userId, edit);
  }

  /** The user as they are once a suspension that has run out is ended. A request does not wait for the next sweep. */
  async settle(user: User): Promise<User> {
    if (!this.#hasRunOut(user)) return user;
    return (await this.#end(user.id)) ?? this.options.users.byId(user.id);
  }

  /** Ends the suspensions that have run out. Replicas may run it at the same time. */
  async sweep(signal?: AbortSignal): Promise<void> {
    const { db, clock } = this.options;
    const due = await db
      .selectFrom('suspensions')
      .select('user_id')
      .where('until', '<=', new Date(clock()))
      .orderBy('until')
      .limit(SWEEP)
      .execute();
    for (const { user_id } of due) if (!signal?.aborted) await this.#end(user_id);
  }

  /** Undefined if somebody has ended or renewed it meanwhile. */
  async #end(userId: string): Promise<User | undefined> {
    const apply = (user: User) => {
      if (!this.#hasRunOut(user)) throw new HufuError('NOT_FOUND');
      return unsuspended(user);
    };
    const ended = await this.options.userChanges
      .edit(HUFU_ITSELF, userId, { kind: 'user_unsuspend', detail: 'ran out', apply })
      .catch(tolerate('NOT_FOUND', 'USER_NOT_FOUND'));
    if (ended) this.options.countRunOut();
    return ended;
  }

  #hasRunOut({ suspension }: User): boolean {
    return suspension !== undefined && suspension.until <= this.options.clock();
  }
}

/** For somebody who has proved to be the user, or who may act on them. */
export function requireEnabled({ state, suspension }: User, now: number): void {
  if (state !== 'disabled') return;
  if (!suspension?.resumes) throw new HufuError('USER_DISABLED');
  const retryAfter = Math.max(1, Math.ceil((suspension.until - now) / SECOND));
  throw new HufuError('USER_DISABLED', `the user is suspended until ${new Date(suspension.until).toISOString()}`, {
    retryAfter,
  });
}

function unsuspended(user: User): User {
  return withEnabled({ ...user, suspension: undefined }, isEnabled(user));
}
